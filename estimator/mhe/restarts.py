"""How a window begins: with one scan alone, fitted from a relaxation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.detection.detector import Detector
from estimator.detection.review import Finding
from estimator.fitting.arrival import first_prior
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Readings, rotated_like
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Fit, VoltageBounds, Window
from estimator.options import Options
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Complexes

_BOUND_STIFFNESS = 1e6  # times the weight of a voltage reading


class Outcome(NamedTuple):
    """The accepted fit of a scan, and how it came about."""

    window: Window
    fit: Fit
    start: Start | None = None
    reason: str | None = None  # why the scan was examined alone
    restarted: bool = False  # whether the past was dropped

    @property
    def chi_square(self) -> tuple[float, int]:
        """The newest scan's cost and degrees of freedom: m − n alone, and m with a past."""
        readings, alone = self.window.newest, self.window.prior is None and not self.window.steps
        cost = self.fit.newest.cost if readings.count else 0.0
        return cost, readings.degrees_of_freedom if alone else readings.count


class Restarts:
    """Fits the first scan, and any scan at which the past is dropped."""

    def __init__(
        self, solver: WindowSolver, starts: Starts, detector: Detector | None, options: Options
    ) -> None:
        self._solver, self._starts, self._detector = solver, starts, detector
        self._first, self._prior_sigma = options.prior, options.prior_sigma
        self.bounds = None
        if options.vm_bounds is not None:
            low, high = options.vm_bounds
            weight = _BOUND_STIFFNESS * solver.metering.usual_strength
            self.bounds = VoltageBounds(low, high, weight)

    def begin(self, readings: Readings) -> Outcome:
        """The option `prior` counts for the very first scan alone."""
        first, self._first = self._first, "relaxation"
        if first is None or (isinstance(first, str) and first == "relaxation"):
            return self.restart(readings, "start")
        mean = readings.network.flat if isinstance(first, str) else first * readings.network.live
        if self._detector and readings.count:
            readings = self._detector.alone(readings, mean).accepted.window.newest
        prior = first_prior(self._solver, mean, self._prior_sigma)
        window = Window(prior, [readings], [], readings.network, self.bounds)
        return Outcome(window, self._solver.minimise(window, mean[None]), restarted=prior is None)

    def restart(self, readings: Readings, reason: str) -> Outcome:
        if self._detector:
            return self.adopt(replace(self._detector.alone(readings, None), restart=reason), reason)
        start, fit = self._starts.best(self._solver, readings)
        return self._without_past(Outcome(Window.alone(readings), fit, start, reason), None)

    def reconsider(self, window: Window, fit: Fit, cost_before: float, reason: str) -> Outcome:
        """Without detection: the past is dropped if it adds more cost than noise explains."""
        readings, alone = window.newest, Window.alone(window.newest)
        nearby = self._solver.minimise(alone, fit.states[-1:], iterations=15)
        start, static = self._starts.best(self._solver, readings, nearby.cost)
        if passes_chi_square(fit.cost - cost_before - static.cost, readings.unknowns):
            return Outcome(window, fit, None, reason)
        return self._without_past(Outcome(alone, static, start, reason), fit.states[-1])

    def adopt(self, finding: Finding, reason: str) -> Outcome:
        """Fits the hypothesis that the detector has accepted, to the full tolerance."""
        accepted = finding.accepted
        fit = self._solver.minimise(accepted.window, accepted.fit)
        outcome = Outcome(accepted.window, fit, finding.start, finding.restart or reason)
        return self._without_past(outcome, finding.tracked) if finding.restart else outcome

    def _without_past(self, alone: Outcome, tracked: Complexes | None) -> Outcome:
        """What the scan's own fit leaves unobservable is taken from `tracked`."""
        window, fit, readings = alone.window, alone.fit, alone.window.newest
        if tracked is not None:
            v = fit.states[0]
            unknown = self._solver.metering.unobservable(readings) & (tracked != 0)
            if unknown.any():
                tracked = rotated_like(
                    tracked, v * ~unknown, readings.network, readings.phasor_islands
                )
                filled = self._solver.minimise(window, np.where(unknown, tracked, v)[None])
                fit = filled if filled.cost < fit.cost + 1 else fit
        if self.bounds is not None:
            window = replace(window, bounds=self.bounds)
            fit = self._solver.minimise(window, fit.states)
        return alone._replace(window=window, fit=fit, restarted=True)
