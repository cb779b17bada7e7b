"""The hypothesis that some readings of a window's newest scan are bad, and how well it fits."""

from dataclasses import dataclass

import numpy as np

from estimator.detection.innovation import jump_statistics
from estimator.detection.residuals import Sensitivities, normalised_residuals, sensitivities
from estimator.fitting.gauss_newton import WindowSolver, newton_step
from estimator.fitting.readings import Readings
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.terms import Terms
from estimator.fitting.window import Fit, Window
from grid.arrays import Bools, Complexes, Floats

_ENOUGH = 1e-3  # for Gauss-Newton: closer than that, a fit changes no test


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A set of rejected readings, with the fit and the residuals without them."""

    scan: Readings  # the newest one, whole
    rejected: Bools
    window: Window  # without them
    fit: Fit
    terms: Terms  # of the newest scan, at the minimum of the linearised cost
    sensitivities: Sensitivities
    normalised: Floats  # residuals, by reading
    limit: float  # of the largest-normalised-residual test
    jumps: Floats  # by row of the process noise: its statistic if past the limit, and otherwise 0

    @property
    def voltage(self) -> Complexes:
        return self.fit.states[-1]

    @property
    def sensitivity(self) -> Floats:
        """By reading."""
        return self.sensitivities.measurements

    @property
    def stray(self) -> Bools:
        return self.scan.stray(self.limit)

    @property
    def score(self) -> float:
        """Its cost, with each rejection priced like the largest residual that still passes.

        Meters on open branches and dead buses count too, as they should read 0.
        """
        idle = np.minimum(self.scan.idle_residuals**2, self.limit**2).sum()
        return float(self.fit.cost + idle + self.limit**2 * self.rejected.sum())

    @property
    def passes_chi_square(self) -> bool:
        """For a scan that is fitted alone."""
        return passes_chi_square(self.fit.cost, self.window.newest.degrees_of_freedom)


def fit_without(
    solver: WindowSolver, window: Window, states: Complexes, rejected: Bools, limit: float
) -> Hypothesis:
    scan = window.newest
    if np.count_nonzero(rejected) >= scan.count:  # something must be left to fit
        rejected = np.zeros_like(rejected)
    window = window.ending_in(scan.scaled(~rejected))
    fit = solver.minimise(window, states, iterations=25, enough=_ENOUGH)
    factor = solver.factor(window, fit)
    found = sensitivities(factor, fit, solver.process, scan)
    # What a further step would remove is no evidence, and a critical reading would magnify it.
    terms = factor.pattern.after_step(fit.newest, newton_step(factor, fit)[0].ravel())
    normalised = normalised_residuals(terms, scan, found.measurements)
    jumps = jump_statistics(solver, fit, found)
    return Hypothesis(scan, rejected, window, fit, terms, found, normalised, limit, jumps)
