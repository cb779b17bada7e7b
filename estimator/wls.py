"""`wls`: weighted least squares on each scan alone, min Σ (z − h(v))² / σ², by Gauss-Newton."""

from collections.abc import Sequence

import numpy as np

from estimator.error_bars import of_window
from estimator.estimate import ErrorBars, Estimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Metering, Readings, present_voltage
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Window
from estimator.options import Options
from estimator.priors import starting_point
from grid.arrays import Complexes
from grid.case import Case
from grid.flat import unloaded_magnitudes
from grid.meters import Meter
from grid.scan import Scan


class Wls:
    name = "wls"

    def __init__(self, case: Case, meters: Sequence[Meter], options: Options) -> None:
        self._options, self._metering = options, Metering(case, meters)
        self._solver = WindowSolver(self._metering, None, False, options.tolerance)
        self._last: Complexes | None = None

    def update(self, scan: Scan) -> Estimate:
        readings = self._metering.prepare(scan)
        network, last = readings.network, self._last
        if last is None:
            start = starting_point(self._options, self._solver, readings)
        else:
            start = np.where(last == 0, network.flat, last) * network.live
        v = self._fit(readings, start)
        if self._options.tracking:
            self._last = v
        shown = present_voltage(v, network, readings.phasor_islands)
        return Estimate(shown, self.name, error_bars=self._error_bars(readings, v))

    def _error_bars(self, readings: Readings, v: Complexes) -> ErrorBars | None:
        return of_window(self._solver, Window.alone(readings), v[None], readings.phasor_islands)

    def _fit(self, readings: Readings, start: Complexes) -> Complexes:
        window, network = Window.alone(readings), readings.network
        fit = self._solver.minimise(window, start[None])
        if not passes_chi_square(fit.cost, readings.degrees_of_freedom):
            # Taps can make 1 pu a poor start, and one bad scan must not trap every later one.
            magnitudes = unloaded_magnitudes(self._metering.case, network.model.topology)
            again = self._solver.minimise(window, (magnitudes * network.flat)[None])
            fit = again if again.cost < 0.99 * fit.cost else fit
        return fit.states[0]
