"""What both forms of `sdr-mhe` do with a scan, around the step that joins it to the past."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from estimator.calibration.watch import BranchWatch
from estimator.detection.detector import Detector
from estimator.error_bars import of_window, with_lasting_errors
from estimator.estimate import ErrorBars, Estimate, LearnedBranches, LearnedNoise
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import NO_ISLANDS, Readings, published_voltage
from estimator.fitting.window import Window
from estimator.mhe.restarts import Outcome, Restarts
from estimator.options import Options
from estimator.relaxation.starts import Starts
from estimator.transition import Transition
from grid.arrays import Complexes
from grid.scan import Scan

_HURRIED_S = 1.0  # under a shorter deadline, what can wait is spread over later scans


class Mhe(ABC):
    """Restarts, bad-data detection, calibration and the published estimate."""

    def __init__(self, solver: WindowSolver, transition: Transition, options: Options) -> None:
        self._solver, self._metering, self._transition = solver, solver.metering, transition
        self._starts = Starts(solver.metering.case.n_bus, options)
        self._has_time = options.deadline_s is None or options.deadline_s > _HURRIED_S
        self._detector = self._watch = None
        if options.bad_data is not False:
            self._detector = Detector(self._metering, self._starts, options, solver)
            self._watch = BranchWatch(self._metering, self._has_time) if options.calibrate else None
        self._branches: LearnedBranches | None = None
        self._restarts = Restarts(solver, self._starts, self._detector, options)
        self._always_relax = options.relax == "always" or (
            options.relax is None and self._starts.dense
        )
        self._past: Outcome | None = None
        # Since the past was last dropped: the islands whose angle has been read, the meters that
        # have, and the buses that all those together do not determine.
        self._phasor_islands = NO_ISLANDS
        self._read = np.zeros(len(solver.metering.trusted), bool)
        self._undetermined = np.zeros(solver.metering.case.n_bus, bool)

    def update(self, scan: Scan) -> Estimate:
        detector, watch = self._detector, self._watch
        if recalibrated := watch is not None and watch.branches is not self._branches:
            self._use_branches(watch.branches)
        readings = (detector or self._metering).prepare(scan)
        past, self._past = self._past, None  # a scan that fails leaves nothing half done behind
        if past is None:
            outcome = self._begin(self._restarts.begin(readings), readings)
        elif not np.array_equal(readings.network.live, past.window.newest.network.live):
            outcome = self._begin(self._restarts.restart(readings, "topology"), readings)
        else:
            outcome = self._advance(past, readings)
        self._past, used, start = outcome, outcome.window.newest, outcome.start
        if outcome.restarted:
            self._phasor_islands, self._undetermined = NO_ISLANDS, used.network.live
            self._read = used.weight > 0
        if len(used.phasor_islands):
            self._phasor_islands = np.union1d(self._phasor_islands, used.phasor_islands)
        if self._undetermined.any():
            self._read |= used.weight > 0
            self._undetermined = self._metering.unobservable(used, self._read)
        *earlier, (_, v) = self._states(outcome)
        self._transition.learn(v, outcome.restarted)
        self._keep(scan, outcome, v)
        alarms = (*detector.alarms, *(watch.alarms if watch else ())) if detector else ()
        if watch is not None and used.count:
            self._pass_to_watch(watch, readings, outcome)
        return Estimate(
            published_voltage(v, used.network, self._phasor_islands),
            f"sdr-mhe/relaxed-{start.form}" if start else "sdr-mhe/tracked",
            "parameters" if recalibrated and outcome.reason == "topology" else outcome.reason,
            {
                r.step: published_voltage(state, r.network, self._phasor_islands)
                for r, state in earlier
            },
            start.eigenvalue_ratio if start else None,
            start.lower_bound if start else None,
            alarms=alarms,
            topology=detector.topology if detector else None,
            learned=self._learned(),
            branches=self._branches,
            frequency_offset=self._transition.frequency_offset,
            chi_square=outcome.chi_square,
            error_bars=self._widened_bars(outcome).unknown_at(self._undetermined),
        )

    def _widened_bars(self, outcome: Outcome) -> ErrorBars:
        """The error bars, allowing for held values whose errors last from scan to scan."""
        bars, used = self._error_bars(outcome), outcome.window.newest
        if used.lasting is None or not used.count or self._metering.unobservable(used).any():
            return bars
        share = float(used.lasting @ used.polar_weight) / used.count
        alone = of_window(
            self._solver, Window.alone(used), outcome.fit.states[-1:], used.phasor_islands
        )
        return with_lasting_errors(bars, alone, share)

    def _use_branches(self, branches: LearnedBranches | None) -> None:
        """New branch parameters are a new network, as after switching."""
        metering, self._branches = self._metering, branches
        case = metering.case if branches is None else branches.case
        metering.network = metering.network.under(metering.network.model.topology, case)

    @staticmethod
    def _pass_to_watch(watch: BranchWatch, readings: Readings, outcome: Outcome) -> None:
        """Unless a breaker's report has just been overruled, which changes the scan's rows."""
        used, fit = outcome.window.newest, outcome.fit
        if used.z is readings.z:
            watch.observe(readings, fit.states[-1], fit.newest.residual, used.weight == 0)

    def _begin(self, outcome: Outcome, scan: Readings) -> Outcome:
        """For a scan that has been fitted without any past."""
        return outcome

    def _keep(self, scan: Scan, outcome: Outcome, v: Complexes) -> None:  # noqa: B027
        """Called with each scan's estimate `v`, for what a subclass needs of it later."""

    @abstractmethod
    def _advance(self, past: Outcome, readings: Readings) -> Outcome:
        """Joins a new scan to the past."""

    @abstractmethod
    def _states(self, outcome: Outcome) -> Iterable[tuple[Readings, Complexes]]:
        """The window, from its oldest scan."""

    @abstractmethod
    def _error_bars(self, outcome: Outcome) -> ErrorBars: ...

    def _learned(self) -> LearnedNoise | None:
        return None
