"""Residuals in their own standard deviations.

A row with weight w, whose fitted value has the variance q, keeps the share 1 − wq of its noise in
its residual. Left out of the fit, it would have kept 1 / (1 + wq). A share of 0 makes it critical.
"""

import numpy as np

from estimator.fitting.readings import Readings
from estimator.fitting.significance import residual_limit
from estimator.fitting.window import Fit, Window, WindowSolver
from grid.arrays import Bools, Floats

LEAST_SHARE = 1e-4
_TESTED_LINKS = 2


def shares(solver: WindowSolver, window: Window, fit: Fit, whole: Readings) -> list[Floats]:
    """Of the newest scan's rows, then of the newest links' rows.

    `whole` is the newest scan with its rejected readings still in.
    """
    solver.factor(window, fit)
    groups = [(index, fit.group(index)) for index in (len(fit.states), *link_groups(fit))]
    (own, *others), used = solver.variances(groups), window.newest.weight > 0
    found = [np.where(used, 1 - whole.weight * own, 1 / (1 + whole.weight * np.abs(own)))]
    found += [1 - terms.weight * q for (_, terms), q in zip(groups[1:], others, strict=True)]
    return [np.nan_to_num(share).clip(0, 1) for share in found]


def link_groups(fit: Fit) -> range:
    """The links that are tested, from the newest back."""
    length = len(fit.states)
    return range(2 * length - 1, max(length, 2 * length - 1 - _TESTED_LINKS), -1)


def normalised(fit: Fit, whole: Readings, rejected: Bools, share: Floats) -> Floats:
    """By reading of the newest scan. In a linear model, rejecting one does not change its own."""
    sigmas = fit.newest.residual * np.sqrt(whole.weight)
    return sigmas * np.where(rejected, np.sqrt(share), 1 / np.sqrt(share.clip(min=LEAST_SHARE)))


def jumped(fit: Fit, link_shares: list[Floats]) -> Floats:
    """By row of the process noise, of which each bus has two: its normalised residual if too large.

    That is the likelihood ratio's test for a jump in this one row at one step.
    """
    largest = np.zeros(2 * fit.states.shape[1])
    limit = residual_limit(_TESTED_LINKS * len(largest))
    for index, share in zip(link_groups(fit), link_shares, strict=True):
        terms = fit.group(index)
        sigmas = np.abs(terms.residual) * np.sqrt(terms.weight / share.clip(min=100 * LEAST_SHARE))
        largest = np.maximum(largest, sigmas * (sigmas > limit))
    return largest


def spread(sigmas: Floats) -> float:
    """Their standard deviation, from the median, so that a minority of outliers cannot move it."""
    return float(np.median(np.abs(sigmas))) / 0.6745 if len(sigmas) else 0.0
