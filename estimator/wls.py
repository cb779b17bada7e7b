"""`wls`: weighted least squares on each scan alone, by Gauss-Newton."""

from collections.abc import Sequence

import numpy as np

from estimator.estimate import Estimate
from estimator.fitting.readings import Metering, present_voltage
from estimator.fitting.window import Window, WindowSolver
from estimator.options import Options
from estimator.priors import starting_point
from estimator.relaxation.starts import fits
from grid.arrays import Complexes
from grid.case import Case
from grid.flat import unloaded_magnitudes
from grid.meters import Meter
from grid.scan import Scan


class Wls:
    def __init__(self, case: Case, meters: Sequence[Meter], options: Options) -> None:
        self._options, self._metering = options, Metering(case, meters)
        self._solver = WindowSolver(self._metering, None, False, options.tolerance)
        self._last: Complexes | None = None

    def update(self, scan: Scan) -> Estimate:
        readings = self._metering.prepare(scan)
        network, last = readings.network, self._last
        window = Window(None, [readings], [], network)
        if last is None:
            start = starting_point(self._options, self._solver, readings)
        else:
            start = np.where(last == 0, network.flat, last) * network.live
        fit = self._solver.minimise(window, start[None])
        if not fits(fit.cost, readings.count - 2 * len(start) + 1):
            # Taps can make 1 pu a poor start, and one bad scan must not trap every later one.
            magnitudes = unloaded_magnitudes(self._metering.case, network.model.topology)
            again = self._solver.minimise(window, (magnitudes * network.flat)[None])
            fit = again if again.cost < 0.99 * fit.cost else fit
        if self._options.tracking:
            self._last = fit.states[0]
        return Estimate(present_voltage(fit.states[0], network, readings.anchored), "wls")
