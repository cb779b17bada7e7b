"""`sdr-mhe`: the relaxation supplies the start, and Gauss-Newton minimises the whole window."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.detection.detector import Detector, Finding
from estimator.errors import NoEstimate
from estimator.estimate import Estimate
from estimator.fitting.arrival import absorb, first_prior, predict
from estimator.fitting.process import make_process
from estimator.fitting.readings import Metering, Readings, present_voltage
from estimator.fitting.significance import fits
from estimator.fitting.window import Fit, Window, WindowSolver
from estimator.options import Options
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Bools, Complexes
from grid.case import Case
from grid.meters import Meter
from grid.observability import Observer
from grid.scan import Scan
from grid.transition import advance, products_of


class Outcome(NamedTuple):
    window: Window
    fit: Fit
    start: Start | None = None
    reason: str | None = None  # why the scan was examined alone


class SdrMhe:
    def __init__(
        self, case: Case, meters: Sequence[Meter], options: Options, observer: Observer
    ) -> None:
        self._options, self._metering = options, Metering(case, meters)
        self._process = make_process(self._metering, options)
        dense = options.is_dense(case.n_bus)
        self._solver = WindowSolver(self._metering, self._process, dense, options.tolerance)
        self._starts = Starts(case.n_bus, options)
        self._detector = None
        if options.bad_data is not False:
            self._detector = Detector(self._metering, self._starts, options, self._solver)
        self._always = options.relax == "always" or (options.relax is None and self._starts.dense)
        self._first = options.prior
        self._past: tuple[Window, Complexes] | None = None
        self._anchored = np.zeros(0, np.int64)
        # The buses that no scan has determined since the past was last forgotten.
        self._observer, self._blind = observer, np.zeros(case.n_bus, bool)

    def update(self, scan: Scan) -> Estimate:
        blame = self._detector.blame if self._detector else None
        readings = (blame or self._metering).prepare(scan)
        past, self._past = self._past, None  # a scan that fails leaves nothing half done behind
        if past is None:
            window, fit, start, reason = self._begin(readings)
        elif not np.array_equal(readings.network.live, past[0].newest.network.live):
            window, fit, start, reason = self._restart(readings, "topology")
        else:
            window, fit, start, reason = self._advance(*past, readings)
        self._past, restarted = (window, fit.states), window.prior is None and not window.links
        if restarted or self._blind.any():
            self._blind = (self._blind | restarted) & self._unobserved(window.newest)
        self._process.transition.learn(fit.states[-1], restarted)
        anchored = self._anchored[: 0 if restarted else None]
        self._anchored = np.union1d(anchored, window.newest.anchored)
        shown = {
            r.step: present_voltage(v, r.network, self._anchored)
            for r, v in zip(_scans(window), fit.states, strict=True)
        }
        return Estimate(
            shown.pop(scan.step),
            f"sdr-mhe/relaxed-{start.form}" if start else "sdr-mhe/tracked",
            reason,
            shown,
            start.eigenvalue_ratio if start else None,
            start.lower_bound if start else None,
            alarms=blame.alarms if blame else (),
            topology=blame.topology if blame else None,
        )

    def _begin(self, readings: Readings) -> Outcome:
        first, self._first = self._first, "relaxation"
        if first is None or (isinstance(first, str) and first == "relaxation"):
            return self._restart(readings, "start")
        mean = readings.network.flat if isinstance(first, str) else first * readings.network.live
        if self._detector and readings.count:
            readings = self._detector.alone(readings, mean).verdict.window.newest
        prior = first_prior(self._solver, mean, self._options.prior_sigma)
        window = Window(prior, [readings], [], readings.network, self._options.vm_bounds)
        return Outcome(window, self._solver.minimise(window, mean[None]))

    def _restart(self, readings: Readings, reason: str) -> Outcome:
        """Forgets the past."""
        if self._detector:
            return self._adopt(
                replace(self._detector.alone(readings, None), restart=reason), reason
            )
        start, fit = self._starts.best(self._solver, readings)
        return self._afresh(Outcome(Window.alone(readings), fit, start, reason), None)

    def _advance(self, window: Window, states: Complexes, whole: Readings) -> Outcome:
        detector, link = self._detector, self._process.link(window.newest, whole)
        readings = detector.blame.without_rejected(whole) if detector else whole
        window = replace(window, scans=[*window.scans, readings], links=[*window.links, link])
        states = np.vstack([states, advance(link.f, states[-1])])
        if len(states) > self._options.window + 1:
            window, states = self._slide(window, states), states[1:]
        # Noise could otherwise pull them far along the links, at no cost.
        window = replace(window, tether=states[0] * self._blind if self._blind.any() else None)
        predicted = self._solver.evaluate(window, states)
        before, reason = predicted.cost_before_newest, "topology" if link.switched else "chi-square"
        if not readings.count:
            return Outcome(window, self._solver.minimise(window, predicted))
        if not (detector and detector.routine.startled(predicted)):
            tracked = self._track(window, predicted)
            # Under the model, the new scan adds χ² with one degree of freedom for each reading.
            sound = fits(tracked.fit.cost - before, readings.count)
            sound &= tracked.start is not None or not link.switched
            if sound and (not detector or detector.routine.confirms(window, tracked.fit, whole)):
                return tracked
            if not detector:
                return self._reconsider(window, tracked.fit, before, reason)
        finding = detector.review(window.ending_in(whole), predicted, link.switched)
        return self._adopt(finding, reason)

    def _slide(self, window: Window, states: Complexes) -> Window:
        """Moves the oldest scan into the arrival cost, so that it counts exactly once."""
        oldest, second = _scans(window)[:2]
        belief = absorb(self._solver, window.prior, oldest, states[0])
        prior = predict(self._solver, self._process, belief, window.links[0], second.network)
        if window.links[0].switched and not self._solver.dense:  # which has cleared the prior
            self._blind = np.all([self._unobserved(scan) for scan in _scans(window)[1:]], axis=0)
        return Window(prior, window.scans[1:], window.links[1:], second.network, window.vm_bounds)

    def _track(self, window: Window, predicted: Fit) -> Outcome:
        if self._always:
            with suppress(NoEstimate):
                start, fit = self._from_relaxation(window, predicted.states)
                if fits(fit.cost - predicted.cost_before_newest, window.newest.count):
                    return Outcome(window, fit, start)
        return Outcome(window, self._solver.minimise(window, predicted))

    def _from_relaxation(self, window: Window, tracked: Complexes) -> tuple[Start, Fit]:
        products = products_of(link.f for link in window.links)
        start = self._starts.for_window(_scans(window), products, tracked[0])
        v = _turned_like(start.voltage, tracked[0], _scans(window)[0])
        return start, self._solver.minimise(
            window, np.array([v, *(advance(t, v) for t in products)])
        )

    def _reconsider(self, window: Window, fit: Fit, before: float, reason: str) -> Outcome:
        """Asks the newest scan alone. If the past costs more than noise explains, it is dropped."""
        readings, alone = window.newest, Window.alone(window.newest)
        nearby = self._solver.minimise(alone, fit.states[-1:], iterations=15)
        start, static = self._starts.best(self._solver, readings, nearby.cost)
        if fits(fit.cost - before - static.cost, readings.unknowns):
            return Outcome(window, fit, None, reason)
        return self._afresh(Outcome(alone, static, start, reason), fit.states[-1])

    def _adopt(self, finding: Finding, reason: str) -> Outcome:
        verdict = finding.verdict
        outcome = Outcome(verdict.window, verdict.fit, finding.start, finding.restart or reason)
        return self._afresh(outcome, finding.tracked) if finding.restart else outcome

    def _afresh(self, alone: Outcome, tracked: Complexes | None) -> Outcome:
        """Begins a window with a scan's own fit. What that leaves open is taken from `tracked`."""
        readings, v = alone.window.newest, alone.fit.states[0]
        if tracked is not None and (blind := self._unobserved(readings) & (tracked != 0)).any():
            if not len(readings.anchored):
                tracked = _turned_like(tracked, v * ~blind, readings)
            fit = self._solver.minimise(alone.window, np.where(blind, tracked, v)[None])
            alone = alone._replace(fit=fit) if fit.cost < alone.fit.cost + 1 else alone
        if self._options.vm_bounds is None:
            return alone
        window = replace(alone.window, vm_bounds=self._options.vm_bounds)
        return alone._replace(window=window, fit=self._solver.minimise(window, alone.fit.states))

    def _unobserved(self, readings: Readings) -> Bools:
        present = (readings.weight > 0) | ~readings.network.active
        return self._observer.unobserved(present, readings.network.model.topology)


def _scans(window: Window) -> list[Readings]:
    return [readings for readings in window.scans if readings is not None]


def _turned_like(v: Complexes, model: Complexes, readings: Readings) -> Complexes:
    """`v` with each island's common angle, which the relaxation leaves open, taken from `model`."""
    label, overlap = readings.network.islands.label, model * v.conj()
    angle = np.arctan2(np.bincount(label, overlap.imag), np.bincount(label, overlap.real))
    return v * np.exp(1j * angle[label])
