"""Readings that could be the bad one in place of one that is rejected."""

from collections import defaultdict

import numpy as np

from estimator.detection.hypothesis import Hypothesis
from estimator.detection.residuals import LEAST_SENSITIVITY
from grid.arrays import Bools

_MOST_EXAMINED = 100  # each costs a solve


def swaps(hypothesis: Hypothesis, trusted: Bools, most: float) -> dict[int, dict[int, float]]:
    """By reading that is in, then by rejected one: what swapping them adds to the cost.

    Only swaps that add less than `most` are listed. They are worked out in the linear model: with
    the rejected reading put back, the other's normalised residual says what rejecting it saves.
    """
    found: dict[int, dict[int, float]] = defaultdict(dict)
    terms, sensitivity = hypothesis.terms, hypothesis.sensitivity
    weight = terms.weight * ~trusted
    for row in np.flatnonzero(hypothesis.rejected)[:_MOST_EXAMINED].tolist():
        unit = 1.0 * (np.arange(len(weight)) == row)
        covariance = hypothesis.sensitivities.factor.fitted_covariance(terms, unit)
        gain = covariance * hypothesis.scan.weight[row] * sensitivity[row]
        residual = terms.residual - gain * terms.residual[row]
        kept = (sensitivity + weight * covariance * gain).clip(LEAST_SENSITIVITY)
        saved = weight * residual**2 / kept
        added = hypothesis.normalised[row] ** 2 * (1 - 1e-6) - saved
        for other in np.flatnonzero((added < most) & (saved > hypothesis.limit**2 / 2)).tolist():
            found[other][row] = float(added[other])
    return found
