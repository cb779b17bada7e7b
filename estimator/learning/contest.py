"""Which process model the readings favour, by the likelihood of each filter's innovations.

Both filters run at first. The one behind is dropped when that is clear, and is tried again now and
then. A filter that has only just begun predicts worse for that alone, which is allowed for.
"""

from math import log1p

import numpy as np

from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Network, Readings
from estimator.fitting.window import Fit
from estimator.learning.filter import Assessment, Correction, ModalFilter
from estimator.learning.models import LinearModel, LoadsModel, ProcessModel
from estimator.learning.timing import MeterTiming
from grid.arrays import Complexes, Floats, Ints

# In −2 log-likelihood: the lead that changes the model, and the deficit that ends a trial.
_LEAD, _DEFICIT = 30.0, 150.0
_MEMORY = 0.9  # what is kept of a lead from scan to scan
_JUMP_SCANS = 40  # a jump of the whole grid brings the next trial nearer by so many scans
_TRIAL_SCANS, _FIRST_REST_SCANS, _LONGEST_REST_SCANS = 20, 60, 500


class Contest:
    def __init__(self, solver: WindowSolver, timing: MeterTiming, open_choice: bool) -> None:
        """Without an `open_choice`, F has been given, and with it the linear model."""
        case = solver.metering.case
        models: list[ProcessModel] = [LoadsModel(case)] if open_choice else []
        self.leader, *others = (ModalFilter(m, solver, timing) for m in [*models, LinearModel(case)])
        self._rival = others[0] if others else None
        self._on_trial, self._scans, self._rest_scans, self._lead = bool(others), 0, _FIRST_REST_SCANS, 0.0

    @property
    def _running(self) -> list[ModalFilter]:
        return [self.leader, self._rival] if self._rival and self._on_trial else [self.leader]

    def restart(self, v: Complexes, network: Network) -> None:
        for own in self._running:
            own.restart(v, network)

    def predict(self, f: Complexes, span: int) -> None:
        for own in self._running:
            own.predict(f, span)

    def maintain(self, readings: Readings, phasor_islands: Ints, wander: Floats | None) -> None:
        for own in self._running:
            own.maintain(readings, phasor_islands, wander)

    def correct(self, assessment: Assessment, fit: Fit, meter_variance: float, tentative: bool) -> Correction | None:
        """`assessment` is the leader's. The correction is that of whichever filter then leads."""
        correction, rival, readings = self.leader.correct(assessment), self._rival, assessment.readings
        if rival is None:
            return correction
        if not self._on_trial:
            self._scans += _JUMP_SCANS if assessment.grid_jump else 1
            if self._scans >= self._rest_scans:
                self._on_trial, self._scans, self._lead = True, 0, 0.0
                self._rest_scans = min(2 * self._rest_scans, _LONGEST_REST_SCANS)
                rival.restart(assessment.voltage, readings.network)
            return correction
        own = rival.assess(readings, fit, meter_variance, tentative)
        younger = rival.scans_remembered < self.leader.scans_remembered - 1
        handicap = younger * 2 * len(own.voltage) * log1p(1 / rival.scans_remembered) / (1 - _MEMORY)
        other = rival.correct(own)
        if correction is None and other is not None:  # or it would win by its longer memory
            rival.restart(own.voltage, readings.network)
            other = None
        # A scan whose gaps were filled by the leader's model says little of the rival's.
        if own.innovation is None or assessment.innovation is None or own.innovation.coverage < 0.7:
            return correction
        if own.statistics is not None and assessment.statistics is not None:  # neither explains it
            return correction
        self._lead = _MEMORY * self._lead + assessment.cost - own.cost
        self._scans += 1
        if self._lead > _LEAD * (rival.model.name == "linear"):
            self.leader, self._rival, self._lead = rival, self.leader, -self._lead
            return other
        undecided = self._scans >= _TRIAL_SCANS and rival.model.name == "linear"
        if undecided or (self._scans > 1 and self._lead + handicap < -_DEFICIT):
            self._on_trial, self._scans = False, 0
        return correction
