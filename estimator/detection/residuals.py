"""Residuals in their own standard deviations.

A row with weight w, whose fitted value has the variance q, keeps the share 1 − wq of its noise in
its residual. Left out of the fit, it would have kept 1 / (1 + wq). A share of 0 makes it critical.
"""

import numpy as np

from estimator.fitting.normal import Terms
from estimator.fitting.readings import Readings
from estimator.fitting.window import Fit, Window, WindowSolver
from grid.arrays import Bools, Floats

LEAST_SHARE = 1e-4
TESTED_LINKS = 2


def shares(solver: WindowSolver, window: Window, fit: Fit, whole: Readings) -> list[Floats]:
    """Of the newest scan's rows, then of the newest links' rows.

    `whole` is the newest scan with its rejected readings still in.
    """
    solver.factor(window, fit)
    groups = [(len(fit.states), fit.newest), *link_groups(solver, fit)]
    (own, *others), used = solver.variances(groups), window.newest.weight > 0
    found = [np.where(used, 1 - whole.weight * own, 1 / (1 + whole.weight * np.abs(own)))]
    found += [1 - terms.weight * q for (_, terms), q in zip(groups[1:], others, strict=True)]
    return [np.nan_to_num(share).clip(0, 1) for share in found]


def link_groups(solver: WindowSolver, fit: Fit) -> list[tuple[int, Terms]]:
    """The links that are tested, from the newest back."""
    length, process = len(fit.states), solver.process
    return [
        (length + s, process.by_quantity(fit.group(length + s), fit.states[s]))
        for s in range(length - 1, max(0, length - 1 - TESTED_LINKS), -1)
        if process is not None
    ]


def normalised(fit: Fit, whole: Readings, rejected: Bools, share: Floats) -> Floats:
    """By reading of the newest scan. In a linear model, rejecting one does not change its own."""
    sigmas = fit.newest.residual * np.sqrt(whole.weight)
    return sigmas * np.where(rejected, np.sqrt(share), 1 / np.sqrt(share.clip(min=LEAST_SHARE)))


def spread(sigmas: Floats) -> float:
    """Their standard deviation, from the median, so that a minority of outliers cannot move it."""
    return float(np.median(np.abs(sigmas))) / 0.6745 if len(sigmas) else 0.0
