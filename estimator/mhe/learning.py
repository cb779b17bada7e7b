"""`sdr-mhe` told nothing: each scan is fitted, and a filter that learns its noise joins them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.detection.detector import Detector
from estimator.errors import NoEstimate
from estimator.estimate import Alarm, Estimate
from estimator.fitting.gauss_newton import WindowSolver, moved
from estimator.fitting.readings import Metering, Readings, present_voltage, rotated_like
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Fit, ProcessPrior, Window
from estimator.learning.contest import Contest
from estimator.learning.filter import Assessment, Correction
from estimator.learning.guard import Guard
from estimator.learning.noise import MeterNoise
from estimator.learning.smoother import Smoother
from estimator.learning.timing import MeterTiming
from estimator.mhe.restarts import Outcome, Restarts
from estimator.options import Options
from estimator.relaxation.starts import Starts
from estimator.transition import Transition
from grid.arrays import Complexes
from grid.case import Case
from grid.meters import Meter
from grid.scan import Scan

_ENOUGH = 0.05
_LOOSE, _LOOSENINGS, _STRAIN = 4.0, 8, 9.0


class LearningMhe:
    def __init__(self, case: Case, meters: Sequence[Meter], options: Options) -> None:
        self._metering = Metering(case, meters)
        self._solver = WindowSolver(self._metering, None, False, options.tolerance)
        self._starts = Starts(case.n_bus, options)
        self._detector = None
        if options.bad_data is not False:
            self._detector = Detector(self._metering, self._starts, options, self._solver)
        self._restarts = Restarts(self._solver, self._starts, self._detector, options)
        self._always = options.relax == "always" or (options.relax is None and self._starts.dense)
        self._transition = Transition(options.transition, case.n_bus)
        self._timing = MeterTiming(self._metering.network.model.sigma)
        self._filters = Contest(self._solver, self._timing, self._transition.is_identity)
        self._meter_noise, self._guard = MeterNoise(), Guard()
        self._smoother = Smoother(options.window + 1)
        self._past: Outcome | None = None
        self._phasor_islands = np.zeros(0, np.int64)
        self._unobservable = np.zeros(case.n_bus, bool)

    def update(self, scan: Scan) -> Estimate:
        detector, self._jump = self._detector, None
        readings = (detector or self._metering).prepare(scan)
        past, self._past = self._past, None  # a scan that fails leaves nothing half done behind
        if past is None:
            outcome = self._afresh(self._restarts.begin(readings))
        elif not np.array_equal(readings.network.live, past.window.newest.network.live):
            outcome = self._afresh(self._restarts.restart(readings, "topology"))
        else:
            self._phasor_islands = np.union1d(self._phasor_islands, readings.phasor_islands)
            outcome = self._advance(past, readings)
        self._past, used = outcome, outcome.window.newest
        self._timing.record(used)
        if self._unobservable.any():
            self._unobservable = self._unobservable & self._metering.unobservable(used)
        self._transition.learn(self._filters.leader.voltage, outcome.restarted)
        shown = {
            s.readings.step: present_voltage(s.voltage, s.readings.network, self._phasor_islands)
            for s in self._smoother.states
        }
        start = outcome.start
        return Estimate(
            shown.pop(scan.step),
            f"sdr-mhe/relaxed-{start.form}" if start else "sdr-mhe/tracked",
            outcome.reason,
            shown,
            start.eigenvalue_ratio if start else None,
            start.lower_bound if start else None,
            alarms=(*detector.alarms, *filter(None, [self._jump])) if detector else (),
            topology=detector.topology if detector else None,
            learned=self._filters.leader.learned(),
        )

    def _afresh(self, outcome: Outcome) -> Outcome:
        readings, v = outcome.window.newest, outcome.fit.states[-1]
        self._filters.restart(v, readings.network)
        self._smoother.restart(readings, v)
        self._phasor_islands, self._unobservable = readings.phasor_islands, readings.network.live
        return outcome._replace(restarted=True)

    def _advance(self, past: Outcome, readings: Readings) -> Outcome:
        last, filters = past.window.newest, self._filters
        f = self._transition.between(last, readings)
        filters.predict(f, readings.step - last.step)
        if not readings.count:
            window, v = Window.alone(readings), filters.leader.voltage
            self._smoother.add(readings, v, f, None, 1)
            return Outcome(window, window.linearise(v[None]))
        rotation = self._transition.rotation
        filters.maintain(readings, self._phasor_islands, rotation and rotation.variance)
        switched = readings.network is not last.network
        self._tentative = self._timing.has_new(readings) or self._discovers(readings)
        informed = filters.leader.scans_learned > 1 and not self._tentative

        outcome = self._track(past, readings, informed, switched)
        assessment = outcome and self._assess(outcome)
        if assessment is None or (informed and self._detector and _has_jumped(assessment, filters)):
            outcome = self._examine(readings, informed, switched)
            assessment = self._assess(outcome)
        assert outcome is not None
        if assessment.grid_jump and outcome.window.newest.count < 0.99 * readings.count:
            assessment = Assessment(assessment.voltage, assessment.readings)
        if informed and not switched and outcome.reason != "topology":
            self._jump = _alarm(assessment, filters)
        self._meter_noise = self._noise_with(outcome)
        correction = filters.correct(assessment, outcome.fit, self._meter_noise.variance, self._tentative)
        used = outcome.window.newest
        if correction is None:
            self._smoother.restart(used, filters.leader.voltage)
            return outcome._replace(restarted=True)
        trust = self._guard.trust(correction, used, self._meter_noise.variance)
        v = moved(correction.fitted, trust * correction.step(correction.coefficients))
        if (bounds := self._restarts.bounds) and bounds.terms(v).cost > 0:
            v, trust = correction.fitted, 0
        self._smoother.add(used, v, f, correction, trust)
        return outcome._replace(restarted=False)

    def _discovers(self, readings: Readings) -> bool:
        """Whether they determine a bus that no scan has so far."""
        if self._detector:
            readings = self._detector.state.without_rejected(readings)
        return bool(self._unobservable.any() and (self._unobservable & ~self._metering.unobservable(readings)).any())

    def _noise_with(self, outcome: Outcome) -> MeterNoise:
        return self._meter_noise.after(outcome.fit.newest.cost, outcome.window.newest.degrees_of_freedom)

    def _assess(self, outcome: Outcome) -> Assessment:
        return self._filters.leader.assess(outcome.window.newest, outcome.fit, self._noise_with(outcome).variance, self._tentative)

    def _window(self, readings: Readings, prior: ProcessPrior | None = None) -> Window:
        return Window(prior, [readings], [], readings.network, self._restarts.bounds)

    def _track(self, past: Outcome, readings: Readings, informed: bool, switched: bool) -> Outcome | None:
        """The scan's fit from the prediction, unless it fails a test."""
        detector, leader = self._detector, self._filters.leader
        used = detector.state.without_rejected(readings) if detector else readings
        window = self._window(used, leader.prior(used) if informed and not used.is_whole else None)
        predicted = window.linearise(leader.voltage[None])
        if switched or (detector and not detector.admit(predicted)):
            return None
        if not (informed or used.is_whole):
            outcome = Outcome(*self._loosely(used, predicted.states, used.count))
        elif not (self._always and (outcome := self._from_relaxation(window, predicted))):
            kept = past.fit.factor if _alike(past.window, window) else None
            outcome = Outcome(window, self._solver.minimise(window, predicted, factor=kept, enough=_ENOUGH))
        if _fits(outcome) and (not detector or detector.confirm(outcome.window, outcome.fit, readings)):
            return outcome
        return None

    def _from_relaxation(self, window: Window, predicted: Fit) -> Outcome | None:
        with suppress(NoEstimate):
            start = self._starts.for_window([window.newest], [], predicted.states[0])
            v = start.voltage if len(window.newest.phasor_islands) else rotated_like(start.voltage, predicted.states[0], window.network)
            if _fits(outcome := Outcome(window, self._solver.minimise(window, v[None]), start)):
                return outcome
        return None

    def _examine(self, readings: Readings, informed: bool, switched: bool) -> Outcome:
        detector, v = self._detector, self._filters.leader.voltage
        reason = "topology" if switched else "chi-square"
        if detector is None:
            alone = Window.alone(readings)
            nearby = self._solver.minimise(alone, v[None], iterations=15)
            start, fit = self._starts.best(self._solver, readings, nearby.cost)
            outcome = Outcome(alone, fit, start, reason) if fit.cost < nearby.cost + 1 else Outcome(alone, nearby, None, reason)
            return self._filled(outcome)
        if informed:
            window = self._window(readings, self._filters.leader.prior(readings))
            finding = detector.review(window, window.linearise(v[None]), switched)
            detector.alarms = [a for a in detector.alarms if a.kind != "innovation"]
        else:
            finding = detector.alone(readings, v)
        reason = "topology" if finding.topology_errors else reason
        window, fit = finding.accepted.window, finding.accepted.fit
        outcome = Outcome(window, self._solver.minimise(window, fit, 10), finding.start, reason)
        return outcome if outcome.fit.process else self._filled(outcome)

    def _filled(self, alone: Outcome) -> Outcome:
        """What a scan with gaps leaves unobservable follows the rest, by the process model."""
        readings, fit = alone.window.newest, alone.fit
        if readings.is_whole:
            if alone.window.bounds is self._restarts.bounds:
                return alone
            window = self._window(readings)
            return alone._replace(window=window, fit=self._solver.minimise(window, fit.states))
        predicted = self._filters.leader.voltage
        measured = np.isin(readings.network.islands.label, readings.phasor_islands)
        own = np.where(measured, fit.states[0], rotated_like(fit.states[0], predicted, readings.network))
        window, fit = self._loosely(readings, own[None], fit.cost + readings.unknowns)
        return alone._replace(window=window, fit=fit)

    def _loosely(self, readings: Readings, start: Complexes, usual_cost: float) -> tuple[Window, Fit]:
        """The fit with a prior that gives way wherever the readings pull against it."""
        leader = self._filters.leader
        looseness, states, last_cost = np.full(len(leader.model.sizes), _LOOSE), leader.voltage[None], np.inf
        for _ in range(_LOOSENINGS):
            window = self._window(readings, leader.prior(readings, looseness))
            fit = self._solver.minimise(window, min(map(window.linearise, (states, start)), key=lambda f: f.cost), 15)
            strain, cost = fit.others[-1].weighted_residual * fit.others[-1].residual, fit.newest.cost
            if strain.max() >= _STRAIN:
                looseness *= np.maximum(strain, 1)
            elif passes_chi_square(cost, int(usual_cost)) or cost > 0.9 * last_cost:
                break
            else:
                looseness, last_cost = 10 * looseness, cost
            states = fit.states
        return window, fit


def _alike(old: Window, new: Window) -> bool:
    """Whether a factor of the one is worth trying on the other."""
    first, second = (w.prior.pattern if isinstance(w.prior, ProcessPrior) else None for w in (old, new))
    return first is second and np.array_equal(old.newest.weight > 0, new.newest.weight > 0)


def _fits(outcome: Outcome) -> bool:
    readings = outcome.window.newest
    freedom = readings.degrees_of_freedom if outcome.window.prior is None else readings.count
    return passes_chi_square(outcome.fit.newest.cost, freedom)


def _has_jumped(assessment: Assessment, filters: Contest) -> bool:
    return _alarm(assessment, filters) is not None


def _alarm(assessment: Assessment, filters: Contest) -> Alarm | None:
    statistics = assessment.statistics
    if statistics is not None and (statistics := statistics * ~filters.leader.model.is_angle).any():
        bus = assessment.readings.network.model.case.buses.number[statistics.argmax() // 2]
        return Alarm("innovation", f"bus{bus}", float(statistics.max()))
    return Alarm("innovation", "grid", assessment.grid_jump) if assessment.grid_jump else None
