"""One scan against a filter's prediction, and what that says of the level of the process noise.

ν is the innovation of u, and S its covariance. All tests and all learning look at t = S⁻¹ν.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log

import numpy as np

from estimator.fitting.significance import residual_limit
from estimator.learning.correlation import Correlation
from estimator.learning.modes import Gains
from estimator.learning.noise import ProcessNoise
from grid.arrays import Bools, Complexes, Floats

_LEAST_SEEN = 1e-9  # q²·Ω of a row that the meters see at all
_CLIP = 3.5**2  # on t²/Ω, so that a few jumps do not pass for a higher level of noise
_MISFIT = 0.02  # by which the poles may overstate the meters' part of the energy
_SPARSE = 0.65  # a coverage, below which a scan says little of q
_SPARSE_REACH = 3.0  # such a scan raises q to so many times its prior at most
_RETUNE = log(2)  # a scan whose own q² is off by more than this is filtered with that


@dataclass(frozen=True, eq=False)
class PreviousScan:
    """What the tests and the learning need of the scan before."""

    gains: Gains
    whitened: Floats  # t
    variance: Floats  # Ω
    correlation: Correlation


@dataclass(frozen=True, eq=False)
class Innovation:
    """The bank's response to one scan's ν, with the statistics that follow from it."""

    gains: Gains
    steps: Complexes  # by pole, as `FactorBank.respond` gives them
    changes: Floats
    allowance: Floats | float  # by row: the tests allow for this many times the process variance
    coverage: float  # the share of the usual readings that the scan has
    informative: Bools  # the rows from which q is learned
    jumps: Floats  # by row: what was taken out of ν

    def step(self, coefficients: Floats) -> Complexes:
        """Σ cᵢ·ξᵢ, in the bank's frame."""
        return (coefficients @ self.steps.view(float)).view(complex)

    @cached_property
    def whitened(self) -> Floats:
        """t."""
        return self.gains.whitening @ self.changes

    @cached_property
    def variance_parts(self) -> tuple[Floats, Floats]:
        """The diagonal of Ω is ρ times the first plus q² times the second."""
        by_meters, by_process = self.gains.row_variances
        # A missed step shows at the next reading. A slow scan has all steps in its lag already.
        process_share = self.coverage if self.gains.interval > 1 else 1
        return self.coverage * by_meters, by_process * process_share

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
        by_meters = by_meters * self.gains.bank.curvature_margin
        variance = by_meters + self.gains.process_variance * self.allowance * by_process
        return np.where(self.seen, variance, np.inf)

    @cached_property
    def clipped(self) -> Floats:
        limit = np.sqrt(_CLIP * self.test_variance)
        return np.maximum(np.minimum(self.whitened, limit), -limit) * (self.seen & self.informative)

    @cached_property
    def energy(self) -> float:
        return float(self.clipped @ self.clipped)

    @cached_property
    def expected_energy(self) -> float:
        return float(self.variance @ self.informative)

    @cached_property
    def energy_variance(self) -> float:
        squares = self.variance**2
        return self.gains.energy_variance * float(squares @ self.informative / (squares.sum() or 1))

    @property
    def reads_low(self) -> bool:
        """Whether the energy understates q: a slow scan lacks what fast meters have followed."""
        return self.gains.interval > 1

    @property
    def is_sparse(self) -> bool:
        """Whether ν is mostly the error of filled-in readings, which grows with the learned q."""
        return self.coverage < _SPARSE

    @property
    def cost(self) -> float:
        """−2 log-likelihood, but for a constant that is the same under every model."""
        gains = self.gains
        misfit = gains.bank.basis[:, 0] * (1 - gains.inverse_variance * gains.innovation_variance)
        spread = self.coverage * gains.trace(np.log1p(gains.prior) + misfit)
        jumps = np.count_nonzero(self.jumps) * residual_limit(len(self.jumps)) ** 2
        return float(self.whitened @ self.changes[0] + spread + jumps)


def learn_level(
    noise: ProcessNoise, found: Innovation, earlier: PreviousScan | None
) -> ProcessNoise:
    """`noise` after this scan's two estimates of q²: by its energy, and by its correlation."""
    gains, (by_meters, by_process) = found.gains, found.variance_parts
    rho, per_q2 = gains.meter_variance, float(by_process @ found.informative)
    if per_q2 <= 0:
        return noise
    measured = float(found.energy - (1 - _MISFIT) * rho * (by_meters @ found.informative)) / per_q2
    if found.is_sparse:
        measured = min(measured, max(noise.by_energy.mean, (_SPARSE_REACH * noise.prior[0]) ** 2))
    by_energy = noise.by_energy.after(measured, found.energy_variance / per_q2**2)
    if earlier is None or (estimate := earlier.correlation.estimate(gains, found.clipped)) is None:
        return replace(noise, by_energy=by_energy)
    measured, variance = estimate
    if found.is_sparse:
        measured = min(measured, (_SPARSE_REACH * noise.prior[0]) ** 2)
    # One wild scan must not carry it off. A real rise that is sudden shows in the energy.
    reach = 4 * (max(noise.by_correlation.mean, 0) + by_energy.variance**0.5) + 3 * variance**0.5
    by_correlation = noise.by_correlation.after(min(measured, reach), variance)
    return replace(noise, by_energy=by_energy, by_correlation=by_correlation)


def retuned(
    noise: ProcessNoise, found: Innovation, earlier: PreviousScan | None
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
