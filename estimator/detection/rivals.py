"""Readings that could as well be the bad one as the one that was rejected."""

from dataclasses import replace

import numpy as np

from estimator.detection.identification import Verdict
from estimator.detection.residuals import LEAST_SHARE
from estimator.fitting.normal import Terms
from estimator.fitting.window import WindowSolver
from grid.arrays import Bools

_MOST_EXAMINED = 20  # each costs a solve
_TIE = 4.0  # in cost: odds of 7 to 1


def rivals(solver: WindowSolver, verdict: Verdict) -> Bools:
    """Those whose normalised residual would be as large, were a rejected reading put back."""
    fit, whole, share = verdict.fit, verdict.whole, verdict.shares[0]
    terms, pattern, found = fit.newest, whole.network.pattern, np.zeros(len(share), bool)
    # A rival is checked by the rejected reading alone, so it is now next to critical.
    unchecked = (terms.weight > 0) & (share < 0.05) & ~solver.metering.trusted
    if not unchecked.any() or not verdict.rejected.any():
        return found
    solver.factor(verdict.window, fit)
    rows = pattern.rows
    for row in np.flatnonzero(verdict.rejected)[:_MOST_EXAMINED]:
        unit = 1.0 * (np.arange(len(share)) == row)
        push = replace(fit, groups=[(len(fit.states), Terms(unit, terms.slope, unit))])
        response = solver.step(replace(push, prior_pull=None))[0][-1]
        covariance = np.bincount(
            rows, (terms.slope.conj() * response[pattern.columns]).real, len(share)
        )
        gain = covariance * whole.weight[row] * share[row]
        residual = terms.residual - gain * terms.residual[row]
        shared = (share + terms.weight * covariance * gain).clip(min=LEAST_SHARE)
        found |= terms.weight * residual**2 / shared > verdict.sigmas[row] ** 2 * 0.999 - _TIE
    return found & unchecked
