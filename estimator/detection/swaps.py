"""Readings that could take the blame in place of a rejected one."""

from collections import defaultdict

import numpy as np

from estimator.detection.residuals import LEAST_SHARE
from estimator.detection.verdict import Verdict
from estimator.fitting.window import WindowSolver

_MOST_EXAMINED = 100  # each costs a solve


def swaps(solver: WindowSolver, verdict: Verdict, most: float) -> dict[int, dict[int, float]]:
    """By reading that is in, then by rejected one: what swapping them adds to the cost.

    Only swaps that add less than `most` are listed. They are worked out in the linear model: with
    the rejected reading put back, the other's normalised residual says what rejecting it saves.
    """
    found: dict[int, dict[int, float]] = defaultdict(dict)
    if not verdict.rejected.any():
        return found
    fit, whole, share = verdict.fit, verdict.whole, verdict.shares[0]
    terms = fit.newest
    weight = terms.weight * ~solver.metering.trusted
    solver.factor(verdict.window, fit)
    for row in np.flatnonzero(verdict.rejected)[:_MOST_EXAMINED].tolist():
        unit = 1.0 * (np.arange(len(share)) == row)
        covariance = solver.response(len(fit.states), terms.slope, unit)
        gain = covariance * whole.weight[row] * share[row]
        residual = terms.residual - gain * terms.residual[row]
        saved = weight * residual**2 / (share + weight * covariance * gain).clip(min=LEAST_SHARE)
        added = verdict.sigmas[row] ** 2 * (1 - 1e-6) - saved
        for other in np.flatnonzero((added < most) & (saved > verdict.limit**2 / 2)).tolist():
            found[other][row] = float(added[other])
    return found
