"""The fit of one scan that the learning filter then corrects.

A whole scan is fitted alone. One with gaps may leave buses unobservable, so it is fitted with the
filter's prior: they then follow the others as the process model has it.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimator.detection.detector import Detector
from estimator.errors import NoEstimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.kernels import LINEAR
from estimator.fitting.readings import Readings, rotated_like
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Fit, ProcessPrior, VoltageBounds, Window
from estimator.learning.filter import ModalFilter
from estimator.mhe.restarts import Outcome
from estimator.relaxation.starts import Starts
from grid.arrays import Complexes

_ENOUGH = 0.3  # for Gauss-Newton: what is left after such a step is far below the noise
_ENOUGH_PER_BUS = 0.003  # for a PMU frame; the state's own noise adds about 1 a bus to the cost
# A prior that is in doubt starts with its variances so much larger. If a residual of it is over 3σ,
# each variance is inflated by its squared residual, and the fit is repeated a few times at most.
_FIRST_INFLATION, _LARGE_SQUARE, _INFLATIONS = 4.0, 9.0, 8
_GAPPED_SCANS = 8  # for so long, a past that began with gaps may be poor in places


@dataclass(frozen=True)
class ScanFitter:
    """`track` is the quick way, and `examine` the thorough one for when that fails."""

    solver: WindowSolver
    starts: Starts
    detector: Detector | None
    bounds: VoltageBounds | None
    always_relax: bool

    def track(
        self, leader: ModalFilter, past: Outcome, readings: Readings, informed: bool
    ) -> Outcome | None:
        """From the prediction. None if the scan fails a test.

        Unless the filter is `informed`, its prior is in doubt, and nothing is tested against it.
        """
        detector = self.detector
        used = detector.state.without_rejected(readings) if detector else readings
        lacking = leader.lacks(used)
        window = self._window(used, leader.prior(used) if informed and lacking else None)
        predicted = window.linearise(leader.voltage[None])
        if detector and not detector.admit(predicted):
            return None
        outcome = None
        if lacking and not informed:
            outcome = Outcome(*self._fit_with_weak_prior(leader, used, leader.voltage, used.count))
        elif self.always_relax:
            outcome = self._from_relaxation(window, leader.voltage)
        if outcome is None:
            kept = past.fit.factor if _can_share_factor(past.window, window) else None
            enough = _enough(used) if lacking else _ENOUGH
            outcome = Outcome(window, self.solver.minimise(window, predicted, 50, kept, enough))
        if not passes_chi_square(*outcome.chi_square) or (
            detector and not detector.confirm(*outcome[:2], readings)
        ):
            return None
        return outcome

    def examine(
        self, leader: ModalFilter, readings: Readings, informed: bool, switched: bool
    ) -> Outcome:
        """For a scan that has failed a test, or follows switching."""
        reason, predicted = "topology" if switched else "chi-square", leader.voltage
        if self.detector is None:
            window = Window.alone(readings)
            nearby = self.solver.minimise(window, predicted[None], iterations=15)
            start, fit = self.starts.best(self.solver, readings, nearby.cost)
            if fit.cost > nearby.cost + 1:
                return self._final_fit(leader, Outcome(window, nearby, None, reason))
            return self._final_fit(leader, Outcome(window, fit, start, reason))
        if informed:
            learner = leader.learner
            window = self._window(readings, leader.prior(readings, margin=learner.test_margin))
            steady = learner.settled and (
                readings.is_whole or leader.scans_remembered > _GAPPED_SCANS
            )
            finding = self.detector.review(
                window, window.linearise(predicted[None]), switched, steady
            )
        else:
            finding = self.detector.alone(readings, predicted)
        window, reason = finding.accepted.window, "topology" if finding.topology_errors else reason
        outcome = Outcome(window, finding.accepted.fit, finding.start, reason)
        if window.prior is None or not leader.lacks(window.newest):
            return self._final_fit(leader, outcome)
        return outcome._replace(fit=self.solver.minimise(window, outcome.fit))

    def _window(self, readings: Readings, prior: ProcessPrior | None = None) -> Window:
        return Window(prior, [readings], [], readings.network, self.bounds)

    def _from_relaxation(self, window: Window, predicted: Complexes) -> Outcome | None:
        readings = window.newest
        with suppress(NoEstimate):
            start = self.starts.for_window([readings], [], predicted)
            v = rotated_like(start.voltage, predicted, window.network, but=readings.phasor_islands)
            outcome = Outcome(window, self.solver.minimise(window, v[None]), start)
            if passes_chi_square(*outcome.chi_square):
                return outcome
        return None

    def _final_fit(self, leader: ModalFilter, outcome: Outcome) -> Outcome:
        """A whole scan fitted alone, or one with gaps under a prior that is in doubt."""
        readings, fit = outcome.window.newest, outcome.fit
        if not leader.lacks(readings):
            window = self._window(readings)
            return outcome._replace(window=window, fit=self.solver.minimise(window, fit.states))
        start = rotated_like(
            fit.states[0], leader.voltage, readings.network, readings.phasor_islands
        )
        window, fit = self._fit_with_weak_prior(
            leader, readings, start, int(fit.cost) + readings.unknowns
        )
        return outcome._replace(window=window, fit=fit)

    def _fit_with_weak_prior(
        self, leader: ModalFilter, readings: Readings, start: Complexes, usual_cost: int
    ) -> tuple[Window, Fit]:
        """The fit with a prior whose variances grow wherever the readings contradict it."""
        inflation, v, last_cost = np.full(2 * len(start), _FIRST_INFLATION), leader.voltage, np.inf
        for _ in range(_INFLATIONS):
            window = self._window(readings, leader.prior(readings, inflation))
            nearer = min(
                (window.linearise(guess[None]) for guess in (v, start)), key=lambda f: f.cost
            )
            fit = self.solver.minimise(window, nearer, 15, enough=_ENOUGH)
            v, cost, prior = fit.states[0], fit.newest.cost, fit.others[-1]
            if (squares := prior.weighted_residual * prior.residual).max() >= _LARGE_SQUARE:
                inflation *= np.maximum(squares, 1)
            elif passes_chi_square(cost, usual_cost) or cost > 0.9 * last_cost:
                break
            else:
                inflation, last_cost = 10 * inflation, cost
        return window, fit


def _enough(readings: Readings) -> float:
    """A PMU frame is nearly linear, so its iteration may end sooner.

    That of a SCADA scan may not: what is left would lie in the few weakly measured modes that make
    up most of the error.
    """
    if np.count_nonzero(readings.form == LINEAR) > readings.count / 2:
        return max(_ENOUGH, _ENOUGH_PER_BUS * len(readings.network.live))
    return _ENOUGH


def _can_share_factor(old: Window, new: Window) -> bool:
    """Whether a factor of the one is worth trying on the other."""
    if old.prior is None and new.prior is None:
        return old.newest.is_whole and old.network is new.network
    if not (isinstance(old.prior, ProcessPrior) and isinstance(new.prior, ProcessPrior)):
        return False
    same_readings = np.array_equal(old.newest.weight > 0, new.newest.weight > 0)
    return old.prior.pattern is new.prior.pattern and same_readings
