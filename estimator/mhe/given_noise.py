"""`sdr-mhe` with the process noise given: Gauss-Newton on the whole window's cost.

The cost is that of `fitting.window`. Each scan moves into the arrival cost once, when it leaves the
window, so with linear meters and a dense covariance the newest state is the Kalman filter's.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.error_bars import of_window
from estimator.errors import NoEstimate
from estimator.estimate import ErrorBars
from estimator.fitting.arrival import measurement_update, time_update
from estimator.fitting.closing import closes_switch
from estimator.fitting.gain import GainFactor
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.process import make_process
from estimator.fitting.readings import Metering, Readings, rotated_like
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Fit, Window
from estimator.mhe.base import Mhe
from estimator.mhe.restarts import Outcome
from estimator.options import Options
from estimator.relaxation.starts import Start
from grid.arrays import Complexes
from grid.transition import advance, products_of

_LIKE_WEIGHTS = 0.1  # within this share of the last window's, its factor is worth trying


class GivenNoiseMhe(Mhe):
    """Slides the window by one scan, and minimises its cost."""

    def __init__(self, metering: Metering, options: Options) -> None:
        self._length = options.window + 1
        self._process = process = make_process(metering, options)
        solver = WindowSolver(
            metering, process, options.is_dense(metering.case.n_bus), options.tolerance
        )
        super().__init__(solver, process.transition, options)
        # The buses that no one scan has determined since the past was last dropped.
        self._unobservable = np.zeros(metering.case.n_bus, bool)

    def _states(self, outcome: Outcome) -> Iterable[tuple[Readings, Complexes]]:
        return zip(_scans(outcome.window), outcome.fit.states, strict=True)

    def _error_bars(self, outcome: Outcome) -> ErrorBars:
        window, states = outcome.window, outcome.fit.states
        variance = self._transition.angle_variance
        return of_window(self._solver, window, states, self._phasor_islands, variance)

    def _advance(self, past: Outcome, readings: Readings) -> Outcome:
        detector = self._detector
        used = detector.state.without_rejected(readings) if detector else readings
        window, predicted, switched = self._extend(past, used)
        before, reason = predicted.cost_before_newest, "topology" if switched else "chi-square"
        if not used.count:
            return Outcome(window, self._solver.minimise(window, predicted))
        if not detector or detector.admit(predicted):
            tracked = self._track(window, predicted, self._kept_factor(past.fit, predicted))
            # Under the model, the new scan adds χ² with one degree of freedom for each reading.
            healthy = passes_chi_square(tracked.fit.cost - before, used.count)
            healthy &= tracked.start is not None or not switched
            if healthy and (not detector or detector.confirm(window, tracked.fit, readings)):
                return tracked
            if not detector:
                return self._restarts.reconsider(window, tracked.fit, before, reason)
        finding = detector.review(window.ending_in(readings), predicted, switched)
        return self._restarts.adopt(finding, reason)

    def _extend(self, past: Outcome, readings: Readings) -> tuple[Window, Fit, bool]:
        """The window with a new scan, its cost at the prediction, and whether it was switched."""
        window, states = past.window, past.fit.states
        if past.restarted or self._unobservable.any():
            so_far = self._unobservable | past.restarted
            self._unobservable = so_far & self._metering.unobservable(window.newest)
        step = self._process.step(window.newest, readings)
        window = replace(window, scans=[*window.scans, readings], steps=[*window.steps, step])
        states = np.vstack([states, advance(step.f, states[-1])])
        if len(states) > self._length:
            window, states = self._slide(window, states), states[1:]
        # Noise could otherwise pull unobservable buses far along the window, at no cost.
        pseudo = states[0] * self._unobservable if self._unobservable.any() else None
        window = replace(window, pseudo_measurements=pseudo)
        return window, window.linearise(states), step.switched

    def _slide(self, window: Window, states: Complexes) -> Window:
        """Moves the oldest scan into the arrival cost."""
        (oldest, *others), step = _scans(window), window.steps[0]
        posterior = measurement_update(self._solver, window.prior, oldest, states[0])
        network = others[0].network
        closing = closes_switch(oldest.network, network)
        prior = time_update(self._solver, self._process, posterior, step, network, closing)
        if step.switched and not self._solver.dense:  # which has cleared the prior
            self._unobservable = np.all(list(map(self._metering.unobservable, others)), axis=0)
        return Window(prior, others, window.steps[1:], others[0].network, window.bounds)

    def _kept_factor(self, last: Fit, predicted: Fit) -> GainFactor | None:
        """A sparse window starts with the last one's factor if its weights are much the same."""
        same_rows = [t.place for t in last.terms] == [t.place for t in predicted.terms]
        if self._solver.dense or not same_rows:
            return None
        alike = all(
            (np.abs(new.weight - old.weight) <= _LIKE_WEIGHTS * old.weight).all()
            for old, new in zip(last.terms, predicted.terms, strict=True)
        )
        return last.factor if alike and last.process else None

    def _track(self, window: Window, predicted: Fit, factor: GainFactor | None) -> Outcome:
        if self._always_relax:
            with suppress(NoEstimate):
                start, fit = self._from_relaxation(window, predicted.states)
                if passes_chi_square(fit.cost - predicted.cost_before_newest, window.newest.count):
                    return Outcome(window, fit, start)
        return Outcome(window, self._solver.minimise(window, predicted, factor=factor))

    def _from_relaxation(self, window: Window, tracked: Complexes) -> tuple[Start, Fit]:
        products = products_of(step.f for step in window.steps)
        start = self._starts.for_window(_scans(window), products, tracked[0])
        v = rotated_like(start.voltage, tracked[0], window.network)
        states = np.array([v, *(advance(product, v) for product in products)])
        return start, self._solver.minimise(window, states)


def _scans(window: Window) -> list[Readings]:
    return [readings for readings in window.scans if readings is not None]
