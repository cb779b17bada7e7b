"""Carries the bad-data state from scan to scan. The functions beside it make the decisions."""

from dataclasses import replace

import numpy as np

from estimator.detection.residuals import Sensitivities, sensitivities
from estimator.detection.review import Finding, Solvers, examine_alone, review
from estimator.detection.routine import passing_residuals, state_may_stand
from estimator.detection.search import convincing
from estimator.detection.state import BadDataState
from estimator.detection.swaps import swaps
from estimator.estimate import Alarm
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Metering, Network, Readings
from estimator.fitting.significance import chi_square_excess
from estimator.fitting.window import Fit, Window
from estimator.options import Options
from estimator.relaxation.starts import Starts
from grid.arrays import Complexes
from grid.case import Topology
from grid.scan import Scan

_TIE = 4.0  # in cost: odds of 7 to 1
_SENSITIVITY_SCANS = 25  # they change slowly, so most scans are tested with an earlier one's
_BREAKER_SCANS = 10  # an overruled report is tried again so often, though nothing speaks for it
_BELIEVED_SCANS = (
    30  # for so long, a reading that has outlasted its exclusion is not excluded again
)
_FAR_OFF = 1e3  # times the last prediction's cost: least squares would only flounder


class Detector:
    """Bad-data detection over a series of scans.

    Call `prepare` for each scan, then `confirm`, `alone` or `review` until one settles it.
    """

    def __init__(
        self,
        metering: Metering,
        starts: Starts,
        options: Options,
        solver: WindowSolver | None = None,
    ) -> None:
        """`solver` fits the windows; by default they are single scans."""
        self._metering, self._exclusion_scans = metering, options.window
        self.static = WindowSolver(metering, None, False, options.tolerance)
        self._solvers = Solvers(self.static, solver or self.static, starts)
        self.state = BadDataState.clean(len(metering.trusted))
        self.alarms: list[Alarm] = []
        self._usual_cost = np.inf
        self._sensitivities: tuple[Network, Sensitivities] | None = None
        self._scans = self._sensitivity_age = 0
        self._believed_until = np.full(len(metering.trusted), -1)
        self._failed_score: float | None = None

    def prepare(self, scan: Scan) -> Readings:
        """The next scan, under the topology as it is believed to be."""
        self._scan, self._scans, self.alarms = scan, self._scans + 1, []
        self._reported = scan.topology or self._metering.case.topology
        self.state = self.state.after_report(self._reported)
        return self._metering.prepare(replace(scan, topology=self.topology or self._reported))

    @property
    def topology(self) -> Topology | None:
        """None unless a report is overruled."""
        return self.state.topology(self._reported)

    def admit(self, predicted: Fit) -> bool:
        """Notes how far the scan is from its prediction. False if it is too far for tracking."""
        cost = predicted.newest.cost + len(predicted.newest.weight)
        if near := cost < _FAR_OFF * self._usual_cost:
            self._usual_cost = cost
        return bool(near)

    def confirm(self, window: Window, fit: Fit, readings: Readings) -> bool:
        """Settles a scan that has passed the χ² test, if it leaves the state as it is."""
        due = self.state.breakers and self._scans % _BREAKER_SCANS == 0
        if due or not state_may_stand(self.state, readings):
            return False
        solver, normalised = self._solvers.window, None
        self._sensitivity_age += 1
        if (
            self._sensitivities
            and self._sensitivities[0] is readings.network
            and self._sensitivity_age < _SENSITIVITY_SCANS
        ):
            normalised = passing_residuals(solver, fit, readings, self._sensitivities[1])
        if normalised is None:
            fresh = sensitivities(solver.factor(window, fit), fit, solver.process, readings)
            self._sensitivities, self._sensitivity_age = (readings.network, fresh), 0
            if (normalised := passing_residuals(solver, fit, readings, fresh)) is None:
                return False
        self._failed_score = None
        self.alarms = self.state.alarms(self._scan, readings, fit.states[-1], normalised)
        return True

    def alone(self, readings: Readings, near: Complexes | None) -> Finding:
        """Settles a scan without a past. `near` is a state to try before any relaxation."""
        return self._adopt(
            examine_alone(
                self._solvers, self._scan, readings, near, near is None, self._failed_score
            )
        )

    def review(
        self, window: Window, predicted: Fit, switched: bool, steady: bool = True
    ) -> Finding:
        """Settles a window's newest scan. `predicted` is the window's fit before that scan.

        Unless the grid has been `steady`, the prediction alone excludes no reading.
        """
        solvers, near = self._solvers, predicted.states[-1]
        alone = examine_alone(
            solvers, self._scan, window.newest, near, switched, self._failed_score
        )
        # A reading that still disagrees only with the prediction after M scans is accepted.
        outlasted = self.state.excluded_scans >= max(self._exclusion_scans, 1)
        self._believed_until[outlasted] = self._scans + _BELIEVED_SCANS
        may_exclude = (self._believed_until < self._scans) & (steady and self._exclusion_scans > 0)
        return self._adopt(review(solvers, alone, window, predicted, switched, may_exclude))

    def report_jump(self, jump: Alarm | None) -> None:
        """For a method with an innovation test of its own, which has the last word."""
        self.alarms = [alarm for alarm in self.alarms if alarm.kind != "innovation"]
        self.alarms += [jump] if jump else []

    def _adopt(self, finding: Finding) -> Finding:
        accepted, static = finding.accepted, finding.static
        self._failed_score = None if convincing(static) else static.score
        self._metering.network = accepted.scan.network
        self.state = self.state.after(finding, swaps(accepted, self._metering.trusted, _TIE))
        self.alarms = self.state.alarms(
            self._scan, accepted.scan, accepted.voltage, accepted.normalised
        )
        if finding.jump:
            self.alarms.append(finding.jump)
        if not static.passes_chi_square:
            excess = chi_square_excess(static.fit.cost, static.window.newest.degrees_of_freedom)
            self.alarms.append(Alarm("chi-square", "grid", excess))
        return finding
