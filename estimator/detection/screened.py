"""The classic arrangement: each scan is tested alone, and the method gets what passed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.detection.detector import Detector
from estimator.errors import NoEstimate
from estimator.estimate import Estimate, Estimator, corrected
from estimator.fitting.readings import Metering, Readings
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Window
from estimator.options import Options
from estimator.relaxation.starts import Starts
from estimator.rotation import aligned_to_phasors
from grid.arrays import Complexes
from grid.scan import Scan


class Screened:
    """Static bad-data tests in front of a method that has none of its own."""

    def __init__(self, method: Estimator, metering: Metering, options: Options) -> None:
        self._method = method
        self._detector = Detector(metering, Starts(metering.case.n_bus, options), options)
        self._last: Complexes | None = None

    def update(self, scan: Scan) -> Estimate:
        detector = self._detector
        if (readings := detector.prepare(scan)).count:
            last, self._last = self._last, None
            with suppress(NoEstimate):  # the method may still make something of it
                self._last = self._screen(readings, last)
        alarms, topology = tuple(detector.alarms), detector.topology
        estimate = self._method.update(corrected(scan, alarms, topology))
        return replace(estimate, alarms=alarms + estimate.alarms, topology=topology)

    def _screen(self, readings: Readings, last: Complexes | None) -> Complexes:
        detector = self._detector
        if last is None or not np.array_equal(last != 0, readings.network.live):
            return detector.alone(readings, None).accepted.voltage
        last = aligned_to_phasors(last, readings)
        window = Window.alone(detector.state.without_rejected(readings))
        if detector.admit(fit := window.linearise(last[None])):
            fit = detector.static.minimise(window, fit)
            healthy = passes_chi_square(fit.cost, window.newest.degrees_of_freedom)
            if healthy and detector.confirm(window, fit, readings):
                return fit.states[0]
        return detector.alone(readings, last).accepted.voltage
