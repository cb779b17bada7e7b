"""One scan against a filter's prediction: how much the process moved, and whether it jumped.

With ν the innovation of u and S its covariance, t = S⁻¹ν has the covariance Ω ≈ S⁻¹. A jump of any
size in row j has the statistic tⱼ / √Ωⱼⱼ. Jumps in a few rows J are estimated as Ω_JJ⁻¹·t_J and
taken out of ν, so the filter keeps what it knows of the rest of the grid.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log, sqrt

import numpy as np

from estimator.detection.innovation import past_limit
from estimator.fitting.significance import residual_limit
from estimator.learning.modes import Gains
from estimator.learning.noise import ProcessNoise
from grid.arrays import Bools, Complexes, Floats
from grid.case import Branches

_LEAST_SEEN = 1e-9  # q²·Ω of a row that the meters see at all
_CLIP = 3.5**2  # on t²/Ω, so that a few jumps do not pass for a higher level of noise
_RETUNE = log(2)  # a scan whose own q² is off by more than this is filtered with that
_MOST_JUMPS = 12  # rows; more are a jump of the whole grid


@dataclass(frozen=True, eq=False)
class Earlier:
    """What the tests and the learning need of the scan before."""

    gains: Gains
    whitened: Floats  # t
    variance: Floats  # Ω
    sensitivity: Floats  # K(1 − K)·ν: how its estimate would change with log q²


@dataclass(frozen=True, eq=False)
class Innovation:
    gains: Gains
    steps: Complexes  # by pole, as `FactorBank.respond` gives them
    changes: Floats
    allowance: Floats | float  # by row: the tests allow for this many times the process variance
    coverage: float  # the share of the usual readings that the scan has
    jumps: Floats  # by row: what was taken out of ν

    @cached_property
    def whitened(self) -> Floats:
        """t."""
        return self.gains.whitening @ self.changes

    @cached_property
    def variance_parts(self) -> tuple[Floats, Floats]:
        """The diagonal of Ω is ρ times the first plus q² times the second."""
        by_meters, by_process = self.gains.row_variances
        return self.coverage * by_meters, by_process

    @cached_property
    def variance(self) -> Floats:
        gains, (by_meters, by_process) = self.gains, self.variance_parts
        return gains.meter_variance * by_meters + gains.process_variance * by_process

    @cached_property
    def seen(self) -> Bools:
        return self.variance * self.gains.process_variance > _LEAST_SEEN

    @cached_property
    def test_variance(self) -> Floats:
        """With the meters as noisy as their σ says, so that exact readings raise no alarm."""
        by_meters, by_process = self.gains.row_variances
        variance = by_meters + self.gains.process_variance * by_process * self.allowance
        return np.where(self.seen, variance, np.inf)

    @cached_property
    def energy(self) -> float:
        return float(np.minimum(self.whitened**2, _CLIP * self.test_variance) @ self.seen)

    @cached_property
    def energy_variance(self) -> float:
        gains = self.gains
        return 2 * gains.trace((gains.inverse_variance**2 * gains.innovation_variance) ** 2)

    @property
    def cost(self) -> float:
        """−2 log-likelihood, but for a constant that is the same under every model."""
        gains = self.gains
        misfit = gains.bank.basis[:, 0] * (1 - gains.inverse_variance * gains.innovation_variance)
        spread = self.coverage * gains.trace(np.log1p(gains.prior) + misfit)
        jumps = np.count_nonzero(self.jumps) * residual_limit(len(self.jumps)) ** 2
        return float(self.whitened @ self.changes[0]) + spread + jumps


def learn_level(noise: ProcessNoise, found: Innovation, earlier: Earlier | None) -> ProcessNoise:
    gains, (by_meters, by_process) = found.gains, found.variance_parts
    q2, rho, per_q2 = gains.process_variance, gains.meter_variance, by_process @ found.seen
    if per_q2 <= 0:
        return noise
    measured = (found.energy - rho * (by_meters @ found.seen)) / per_q2
    by_energy = noise.by_energy.after(measured, found.energy_variance / per_q2**2)
    if earlier is None:
        return replace(noise, by_energy=by_energy)

    # E[t·K(1 − K)ν] = tr φ·K·(P − K·ρ/r), where K is the earlier gain and P the error it left.
    gain, phi = earlier.gains.gain, gains.inverse_variance
    left = earlier.gains.errors.corrected(gain)
    expected = gains.trace(phi * gain * rho * (left.noise - gain) / earlier.gains.information)
    per_q2 = max(gains.trace(phi * gain * left.lag), 1e-12 / q2)
    product = (gain * (1 - gain) * phi) ** 2 * earlier.gains.innovation_variance
    variance = gains.trace(product * gains.innovation_variance)
    limit = np.sqrt(_CLIP * found.test_variance)
    measured = (found.whitened.clip(-limit, limit) @ earlier.sensitivity - expected) / per_q2
    return ProcessNoise(by_energy, noise.by_correlation.after(measured, variance / per_q2**2))


def retuned(
    noise: ProcessNoise, found: Innovation, earlier: Earlier | None
) -> tuple[Innovation, ProcessNoise]:
    """With the q that this scan calls for, if that is far from the one it was tried with."""
    for _ in range(10):
        if not (learned := learn_level(noise, found, earlier)).known:
            break
        gains = found.gains.with_step(learned.variance)
        if abs(log(gains.process_variance / found.gains.process_variance)) < _RETUNE:
            break
        found = replace(found, gains=gains)
    return found, learned


def jump_statistics(found: Innovation, earlier: Earlier | None, branches: Branches | None) -> Floats:
    """By row, for a jump at this scan or at the one before: the statistic if past the limit, or 0.

    For the one before, t is smoothed: t[k−1] + (1 − K)·t[k].
    """
    gains, q2 = found.gains, found.gains.process_variance
    tests = [(found.whitened, found.test_variance, gains.variance_coefficients)]
    if earlier is not None and earlier.gains.bank is gains.bank:
        weight, carried = gains.innovation_variance, (1 - earlier.gains.gain) * gains.inverse_variance
        mean, spread = gains.bank.fit(np.array([carried, carried**2 * weight]), weight)
        spread = spread / gains.meter_variance
        variance = earlier.variance + (spread @ gains.bank.diagonals).clip(min=0) * found.allowance
        coefficients = gains.variance_coefficients + np.outer([1, 0], spread)
        tests.append((earlier.whitened + mean @ found.changes, variance, coefficients))
    # A scan in which everything moves more than usual raises every statistic.
    excess = (found.energy - 2 * sqrt(found.energy_variance)) / max(found.variance.sum(), 1e-300)
    limit = residual_limit(2 * len(found.jumps)) * sqrt(max(excess, 1))

    def past(whitened: Floats, variance: Floats, coefficients: Floats) -> Floats:
        def covariance(region: Bools) -> Floats:
            return q2 * np.array([1, q2]) @ coefficients @ gains.bank.respond(1.0 * region)[1]

        return past_limit(sqrt(q2) * whitened, q2 * variance, limit, covariance, branches)

    return np.max([past(*test) for test in tests], axis=0)


def without_jumps(found: Innovation, statistics: Floats) -> Innovation | None:
    """Takes out the largest jump, then the largest that is left, and so on. None for too many."""
    if np.count_nonzero(statistics) > 5 * _MOST_JUMPS:
        return None
    bank, limit = found.gains.bank, residual_limit(len(statistics)) - 1
    rows, responses = [int(statistics.argmax())], []
    while len(rows) <= _MOST_JUMPS:
        responses.append(bank.respond(1.0 * (np.arange(len(statistics)) == rows[-1])))
        columns = np.array([found.gains.whitening @ changes for _, changes in responses])
        sizes = np.linalg.lstsq(columns[:, rows].T, found.whitened[rows], rcond=None)[0]
        left = np.abs(found.whitened - sizes @ columns) / np.sqrt(found.test_variance)
        if left.max() <= limit:
            steps, changes = (np.tensordot(sizes, own, 1) for own in zip(*responses, strict=True))
            jumps = np.bincount(rows, sizes, len(statistics))
            return replace(found, steps=found.steps - steps, changes=found.changes - changes, jumps=jumps)
        rows.append(int(left.argmax()))
    return None
