"""A window fitted without some readings of its newest scan, and what it says of each."""

from dataclasses import dataclass

import numpy as np

from estimator.detection import residuals
from estimator.detection.innovation import jumps
from estimator.fitting.readings import Readings
from estimator.fitting.significance import fits
from estimator.fitting.window import Fit, Window, WindowSolver
from grid.arrays import Bools, Complexes, Floats


@dataclass(frozen=True, eq=False)
class Verdict:
    whole: Readings  # the newest scan
    rejected: Bools
    window: Window  # without them
    fit: Fit
    shares: list[Floats]
    sigmas: Floats  # normalised residuals
    limit: float
    jumps: Floats

    @property
    def stray(self) -> Bools:
        return self.whole.stray(self.limit)

    @property
    def score(self) -> float:
        """Its cost, with each rejection priced like the largest residual that still passes."""
        return self.fit.cost + self.limit**2 * int(self.rejected.sum() + self.stray.sum())

    @property
    def fits_alone(self) -> bool:
        return fits(self.fit.cost, self.window.newest.freedom)


def judge(
    solver: WindowSolver, window: Window, states: Complexes, rejected: Bools, limit: float
) -> Verdict:
    whole = window.newest
    if np.count_nonzero(rejected) >= whole.count:  # something must be left to fit
        rejected = np.zeros_like(rejected)
    window = window.ending_in(whole.scaled(~rejected))
    fit = solver.minimise(window, states, iterations=25)
    shares = residuals.shares(solver, window, fit, whole)
    sigmas = residuals.normalised(fit, whole, rejected, shares[0])
    return Verdict(
        whole, rejected, window, fit, shares, sigmas, limit, jumps(solver, fit, shares[1:])
    )
