"""`wls`: weighted least squares on each scan alone, min Σ (z − h(v))² / σ², by Gauss-Newton."""

import numpy as np

from estimator.error_bars import of_window
from estimator.estimate import Estimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Metering, Readings, published_voltage
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Fit, Window
from estimator.options import Options
from estimator.priors import starting_point
from estimator.rotation import aligned_to_phasors
from grid.arrays import Complexes
from grid.flat import unloaded_magnitudes
from grid.scan import Scan


class Wls:
    """Starts each fit from the last estimate, unless the option `tracking` is off."""

    name, is_least_squares = "wls", True

    def __init__(self, metering: Metering, options: Options) -> None:
        self._options, self._metering = options, metering
        self._solver = WindowSolver(self._metering, None, False, options.tolerance)
        self._last: Complexes | None = None

    def update(self, scan: Scan) -> Estimate:
        readings = self._metering.prepare(scan)
        network, last = readings.network, self._last
        if last is None:
            start = starting_point(self._options, self._solver, readings)
        else:
            start = aligned_to_phasors(
                np.where(last == 0, network.flat, last) * network.live, readings
            )
        fit = self._fit(readings, start)
        v = fit.states[0]
        if self._options.tracking:
            self._last = v
        shown = published_voltage(v, network, readings.phasor_islands)
        if not self.is_least_squares:
            return Estimate(shown, self.name)
        bars = of_window(self._solver, Window.alone(readings), fit.states, readings.phasor_islands)
        bars = bars.unknown_at(self._metering.unobservable(readings))
        return Estimate(
            shown, self.name, chi_square=(fit.cost, readings.degrees_of_freedom), error_bars=bars
        )

    def _fit(self, readings: Readings, start: Complexes) -> Fit:
        window, network = Window.alone(readings), readings.network
        fit = self._solver.minimise(window, start[None])
        if not passes_chi_square(fit.cost, readings.degrees_of_freedom):
            # Taps can make 1 pu a poor start, and one bad scan must not trap every later one.
            magnitudes = unloaded_magnitudes(self._metering.case, network.model.topology)
            again = self._solver.minimise(window, (magnitudes * network.flat)[None])
            fit = again if again.cost < 0.99 * fit.cost else fit
        return fit
