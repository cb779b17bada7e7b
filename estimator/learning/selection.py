"""Which process model the readings favour, by the likelihood of each filter's innovations.

Both filters run at first. The one behind is dropped when that is clear, and is tried again now and
then. The loads model has the benefit of the doubt: taken wrongly it only averages less, while the
linear model, taken wrongly, lags behind the grid.
"""

from math import log1p

from estimator.fitting.gauss_newton import WindowSolver
from estimator.learning.assessment import Assessment
from estimator.learning.filter import Correction, ModalFilter
from estimator.learning.models import LinearModel, LoadsModel
from estimator.learning.timing import MeterTiming

# In −2 log-likelihood: the lead that the linear model needs, and the deficit that ends a trial.
_LEAD, _DEFICIT = 30.0, 150.0
_MEMORY = 0.9  # what is kept of a lead from scan to scan
_TRIAL_SCANS, _FIRST_PAUSE_SCANS, _LONGEST_PAUSE_SCANS = 20, 60, 500
_TROUBLE_SCANS = 15  # a scan that the leader cannot explain brings the next trial so much nearer
# The leader's prior fills a scan's gaps. With more of them, the scan says little of the rival.
_FAIR_COVERAGE = 0.7
_GAPPED_SCANS = 4  # the first so many with gaps may rest on buses that were poorly seen


class ModelSelection:
    """The leader is the filter in use. The rival runs beside it while it is on trial."""

    def __init__(self, solver: WindowSolver, timing: MeterTiming, open_choice: bool) -> None:
        """Without an `open_choice`, F has been given, and with it the linear model."""
        case = solver.metering.case
        self.leader = ModalFilter(LinearModel(case), solver, timing)
        self._rival: ModalFilter | None = None
        if open_choice:
            self.leader, self._rival = ModalFilter(LoadsModel(case), solver, timing), self.leader
        self._on_trial, self._lead = open_choice, 0.0
        self._scans, self._pause_scans, self._retrial = 0, _FIRST_PAUSE_SCANS, False

    @property
    def running(self) -> list[ModalFilter]:
        return [self.leader, self._rival] if self._rival and self._on_trial else [self.leader]

    def correct(self, assessment: Assessment, lagging: bool) -> Correction | None:
        """`assessment` is the leader's. The correction is that of whichever filter then leads."""
        leader, rival, scan = self.leader, self._rival, assessment.scan
        correction = leader.correct(assessment)
        if rival is None:
            return correction
        if not self._on_trial:
            self._scans += _TROUBLE_SCANS if assessment.jumped or lagging else 1
            if self._scans >= self._pause_scans:
                self._on_trial, self._scans, self._lead = True, 0, 0.0
                self._pause_scans = min(2 * self._pause_scans, _LONGEST_PAUSE_SCANS)
                self._retrial = True
                rival.restart(scan.voltage, scan.readings.network)
            return correction

        of_rival = rival.assess(scan)
        other = rival.correct(of_rival)
        if correction is None and other is not None:  # or it would win by its longer memory
            rival.restart(of_rival.scan.voltage, scan.readings.network)
            other = None
        if rival.model.name == "linear":
            lead = _linear_lead(of_rival, assessment, leader.scans_remembered)
        elif (lead := _linear_lead(assessment, of_rival, rival.scans_remembered)) is not None:
            lead = -lead + _LEAD * lagging
        if lead is not None and self._score_trial(rival, lead):
            self.leader, self._rival, self._lead = rival, leader, -self._lead
            return other
        return correction

    def _score_trial(self, rival: ModalFilter, lead: float) -> bool:
        """Adds one scan's `lead` of the rival. Returns whether it wins. Ends a hopeless trial."""
        self._lead, self._scans = _MEMORY * self._lead + lead, self._scans + 1
        is_linear = rival.model.name == "linear"
        if self._lead > _LEAD * is_linear:
            return True
        # A filter that has only just begun predicts worse for that alone.
        younger = self._retrial and rival.scans_remembered < self.leader.scans_remembered
        handicap = (
            younger * 2 * len(rival.voltage) * log1p(1 / rival.scans_remembered) / (1 - _MEMORY)
        )
        if (is_linear and self._scans >= _TRIAL_SCANS) or self._lead + handicap < -_DEFICIT:
            self._on_trial, self._scans = False, 0
        return False


def _linear_lead(linear: Assessment, loads: Assessment, loads_scans: int) -> float | None:
    """By how much the linear model explains a scan better. None if the scan cannot tell."""
    if linear.innovation is None or loads.innovation is None:
        return None
    if linear.jumped:
        return None if loads.jumped else min(-_LEAD, loads.innovation.cost - linear.innovation.cost)
    gapped = not loads.scan.readings.is_whole
    if loads.innovation.coverage < _FAIR_COVERAGE or (gapped and loads_scans <= _GAPPED_SCANS):
        return None
    if loads.jumped:
        return None if gapped else _LEAD / 2
    return loads.innovation.cost - linear.innovation.cost
