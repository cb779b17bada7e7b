"""The classic arrangement: each scan is tested alone, and the method gets what passed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.detection.detector import Detector
from estimator.errors import NoEstimate
from estimator.estimate import Estimate, Estimator, corrected
from estimator.fitting.readings import Metering, Readings
from estimator.fitting.significance import fits
from estimator.fitting.window import Window
from estimator.options import Options
from estimator.relaxation.starts import Starts
from grid.arrays import Complexes
from grid.case import Case
from grid.meters import Meter
from grid.scan import Scan


class Screened:
    def __init__(
        self, method: Estimator, case: Case, meters: Sequence[Meter], options: Options
    ) -> None:
        self._method = method
        self._detector = Detector(Metering(case, meters), Starts(case.n_bus, options), options)
        self._last: Complexes | None = None

    def update(self, scan: Scan) -> Estimate:
        blame = self._detector.blame
        if (whole := blame.prepare(scan)).count:
            last, self._last = self._last, None
            with suppress(NoEstimate):  # the method may still make something of it
                self._last = self._test(whole, last)
        estimate = self._method.update(corrected(scan, blame.alarms, blame.topology))
        return replace(estimate, alarms=blame.alarms + estimate.alarms, topology=blame.topology)

    def _test(self, whole: Readings, last: Complexes | None) -> Complexes:
        detector, routine = self._detector, self._detector.routine
        if last is None or not np.array_equal(last != 0, whole.network.live):
            return detector.alone(whole, None).verdict.fit.states[0]
        window = Window.alone(detector.blame.without_rejected(whole))
        if not routine.startled(fit := detector.static.evaluate(window, last[None])):
            fit = detector.static.minimise(window, fit)
            if fits(fit.cost, window.newest.freedom) and routine.confirms(window, fit, whole):
                return fit.states[0]
        return detector.alone(whole, last).verdict.fit.states[0]
