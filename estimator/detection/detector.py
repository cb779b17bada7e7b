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
_BELIEVED_SCANS = 30
_FAR_OFF = 1e3  # times the last prediction's cost: least squares would only flounder


class Detector:
    """Call `prepare` for each scan, then `confirm`, `alone` or `review` until one settles it."""

    def __init__(
        self,
        metering: Metering,
        starts: Starts,
        options: Options,
        solver: WindowSolver | None = None,
    ) -> None:
        """`solver` fits the windows; by default they are single scans."""
        self._metering, self._patience = metering, options.window
        self.static = WindowSolver(metering, None, False, options.tolerance)
        self._solvers = Solvers(self.static, solver or self.static, starts)
        self.state = BadDataState.clean(len(metering.trusted))
        self.alarms: list[Alarm] = []
        self._usual_cost = np.inf
        self._kept: tuple[Network, Sensitivities] | None = None
        self._scans = self._kept_scans = 0
        self._believed_until = np.full(len(metering.trusted), -1)
        self._futile: float | None = None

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
        self._kept_scans += 1
        if (
            self._kept
            and self._kept[0] is readings.network
            and self._kept_scans < _SENSITIVITY_SCANS
        ):
            normalised = passing_residuals(solver, fit, readings, self._kept[1])
        if normalised is None:
            fresh = sensitivities(solver.factor(window, fit), fit, solver.process, readings)
            self._kept, self._kept_scans = (readings.network, fresh), 0
            if (normalised := passing_residuals(solver, fit, readings, fresh)) is None:
                return False
        self._futile = None
        self.alarms = self.state.alarms(self._scan, readings, fit.states[-1], normalised)
        return True

    def alone(self, readings: Readings, near: Complexes | None) -> Finding:
        """Settles a scan without a past. `near` is a state to try before any relaxation."""
        return self._adopt(
            examine_alone(self._solvers, self._scan, readings, near, near is None, self._futile)
        )

    def review(
        self, window: Window, predicted: Fit, switched: bool, steady: bool = True
    ) -> Finding:
        """Settles a window's newest scan. `predicted` is the window's fit before that scan.

        Unless the grid has been `steady`, no reading is excluded on the word of the past alone.
        """
        solvers, near = self._solvers, predicted.states[-1]
        alone = examine_alone(solvers, self._scan, window.newest, near, switched, self._futile)
        # A reading that has outlasted the past's objection is believed for a while.
        outlasted = self.state.excluded_scans >= max(self._patience, 1)
        self._believed_until[outlasted] = self._scans + _BELIEVED_SCANS
        patient = (self._believed_until < self._scans) & (steady and self._patience > 0)
        return self._adopt(review(solvers, alone, window, predicted, switched, patient))

    def report_jump(self, jump: Alarm | None) -> None:
        """For a method with an innovation test of its own, which has the last word."""
        self.alarms = [alarm for alarm in self.alarms if alarm.kind != "innovation"]
        self.alarms += [jump] if jump else []

    def _adopt(self, finding: Finding) -> Finding:
        accepted, static = finding.accepted, finding.static
        self._futile = None if convincing(static) else static.score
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
