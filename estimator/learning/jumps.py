"""Jumps in single rows of u: found by the likelihood ratio, and taken out of the innovation.

t = S⁻¹ν has the covariance Ω ≈ S⁻¹, so a jump of any size in row j has the statistic tⱼ / √Ωⱼⱼ.
Jumps in a few rows S are estimated as Ω_SS⁻¹·t_S. Without them, the filter can keep what it knows
of the rest of the grid.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from estimator.detection.innovation import past_limit
from estimator.fitting.significance import residual_limit
from estimator.learning.innovation import Innovation, PreviousScan
from grid.arrays import Bools, Floats
from grid.case import Branches

_MOST_JUMPS = 12  # rows; more are a jump of the whole grid


def jump_statistics(
    found: Innovation, earlier: PreviousScan | None, branches: Branches | None
) -> Floats:
    """By row: the statistic if it is past the limit, and otherwise 0.

    With `earlier`, a jump at that scan is tested too, by the smoothed t[k−1] + (1 − K)·t[k]. With
    `branches`, so are regions.
    """
    gains, bank, q2 = found.gains, found.gains.bank, found.gains.process_variance
    # A scan in which everything moves more than usual raises every statistic.
    excess = (found.energy - 2 * sqrt(found.energy_variance)) / max(found.expected_energy, 1e-300)
    limit = residual_limit(2 * len(found.jumps)) * sqrt(max(excess, 1))

    def past(whitened: Floats, variance: Floats, coefficients: Floats) -> Floats:
        def covariance(region: Bools) -> Floats:
            return q2 * coefficients @ bank.respond(1.0 * region)[1]

        return past_limit(sqrt(q2) * whitened, q2 * variance, limit, covariance, branches)

    coefficients = np.array([1, q2]) @ gains.variance_coefficients
    statistics = past(found.whitened, found.test_variance, coefficients)
    if earlier is None or not np.array_equal(earlier.gains.bank.at.sizes, bank.at.sizes):
        return statistics
    weight, carried = gains.innovation_variance, (1 - earlier.gains.gain) * gains.inverse_variance
    mean, spread = bank.fit(np.array([carried, carried**2 * weight / gains.meter_variance]), weight)
    variance = earlier.variance + np.maximum(spread @ bank.diagonals, 0) * found.allowance
    smoothed = past(earlier.whitened + mean @ found.changes, variance, coefficients + spread)
    return np.maximum(statistics, smoothed)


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
            steps, changes = (
                np.tensordot(sizes, response, 1) for response in zip(*responses, strict=True)
            )
            jumps = np.bincount(rows, sizes, len(statistics))
            return replace(
                found, steps=found.steps - steps, changes=found.changes - changes, jumps=jumps
            )
        rows.append(int(left.argmax()))
    return None
