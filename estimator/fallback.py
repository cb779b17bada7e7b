"""Publishes an EKF's estimate for any scan that a method has none for in time."""

import atexit
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.catalogue import FallbackMode
from estimator.errors import NoEstimate, NotFinite
from estimator.estimate import Alarm, Correction, Estimate, Estimator, corrected
from estimator.kalman import Ekf
from grid.scan import Scan

logger = logging.getLogger(__name__)

_STUCK_WAIT_S = 0.25  # for a solver that is still on an earlier scan
_EXIT_WAIT_S = 2.0  # for each busy solver, when Python exits
_MOST_MISSED = 8  # after so many deadlines in a row, a solver that is still stuck gets no time
_CAUGHT_UP_SCANS = 8  # that an EKF on demand takes before it stands in
_PROVISIONAL_BACKLOG = 12  # scans that may wait for their whole fit
_AMPLE_S = 0.1  # with less time left, the provisional estimate is made before the solver starts
_SPARE_SHARE = 1 / 2  # of the time left, up to `_AMPLE_S`: reserved for the provisional estimate
_STUCK_SCANS = 60  # after which the last fit is too old to go on from
_LINGER_S = 0.5  # an idle thread waits so long for a scan, as that is quicker than starting anew


class WithFallback:
    """Runs a method under a deadline, and an EKF for the scans at which it fails.

    A seeded EKF cannot have diverged by the time that it is needed. It costs nothing while all is
    well. Neither does one on demand, which does not depend on the method's estimates.
    """

    def __init__(
        self,
        primary: Estimator,
        ekf: Ekf,
        deadline_s: float | None,
        backlog: int,
        mode: FallbackMode,
        on_fallback: Callable[[int, str], None] | None = None,
        time_left_s: Callable[[], float] | None = None,
    ) -> None:
        """`on_fallback` hears of each step that the EKF stands in for, and why.

        With `time_left_s`, a method that can give a provisional estimate does so when it is late.
        """
        self._provisional = getattr(primary, "provisional", None) if time_left_s else None
        self._time_left_s = time_left_s
        backlog = _PROVISIONAL_BACKLOG if self._provisional else backlog
        self._primary, self._ekf, self._mode = primary, ekf, mode
        self._deadline_s, self._worker = deadline_s, _Worker(self, backlog)
        self._seed: tuple[Scan, Estimate] | None = None
        self._ekf_backlog: deque[Scan] = deque(maxlen=_CAUGHT_UP_SCANS)
        self._rejections: tuple[Alarm, ...] = ()
        self._on_fallback, self._missed_deadlines, self._warned = on_fallback, 0, False

    def update(self, scan: Scan) -> Estimate:
        self._ekf_backlog.append(scan)
        backup = self._catch_up() if self._mode == "independent" else None
        words = None
        try:
            if self._deadline_s is None:
                estimate = self.attempt(scan)
            else:
                # A solver that is still on an earlier scan has had its time.
                stuck_s = _STUCK_WAIT_S * (self._missed_deadlines < _MOST_MISSED)
                wait_s = min(self._deadline_s, stuck_s if self._worker.busy else np.inf)
                ends_s, (future, provisional) = time.monotonic() + wait_s, self._submit(scan)
                if provisional is not None:
                    return provisional
                estimate = future.result(max(ends_s - time.monotonic(), 0))
        except TimeoutError:
            reason, self._missed_deadlines = "deadline", self._missed_deadlines + 1
        except NoEstimate as failure:
            reason, words, self._missed_deadlines = failure.reason, failure.words, 0
        else:
            self._seed, self._missed_deadlines = (scan, estimate), 0
            return estimate
        if self._on_fallback is not None:
            self._on_fallback(scan.step, reason)
        if self._mode != "independent":
            backup = self._stand_in(scan) if self._mode == "seeded" else self._catch_up()
        if backup is None:
            raise NotFinite
        return replace(backup, reason=reason, warning=words)

    def _submit(self, scan: Scan) -> tuple[Future[Estimate], Estimate | None]:
        """The method's future estimate, and a provisional one if that is not ready in time.

        Where time is short the provisional one is made first, as a busy solver would slow it.
        """
        worker, quick, time_left_s = self._worker, self._provisional, self._time_left_s
        if quick is None or time_left_s is None or worker.is_stuck:
            return worker.submit(scan), None
        busy = worker.busy
        estimate = quick(scan) if (short := busy or time_left_s() < _AMPLE_S) else None
        future, left_s = worker.submit(scan), time_left_s()
        wait_s = min(left_s - _SPARE_SHARE * min(left_s, _AMPLE_S), self._deadline_s or 0)
        if (short and estimate is None) or wait([future], max(wait_s, 0) * (not busy)).done:
            return future, None
        if (estimate := estimate or quick(scan)) is None:
            return future, None
        self._seed = scan, replace(estimate, alarms=self._seed[1].alarms if self._seed else ())
        return future, replace(estimate, correction=Correction(future))

    def _catch_up(self) -> Estimate | None:
        backup = None
        while self._ekf_backlog:
            backup = None
            with suppress(NoEstimate):
                backup = self._ekf.update(self._ekf_backlog.popleft())
        return backup

    def _stand_in(self, scan: Scan) -> Estimate:
        """What the method last rejected stays rejected, and the estimate says so."""
        if self._seed is not None:
            (last, estimate), self._seed = self._seed, None
            self._rejections = tuple(
                a for a in estimate.alarms if a.rejected and a.meter is not None
            )
            self._ekf.seed(corrected(last, estimate.alarms, estimate.topology), estimate.voltage)
        backup = self._ekf.update(corrected(scan, self._rejections, None))
        return replace(backup, alarms=self._rejections)

    def attempt(self, scan: Scan) -> Estimate:
        """The method's own estimate. Any failure is raised as `NoEstimate`."""
        try:
            with np.errstate(all="ignore"):
                estimate = self._primary.update(scan)
        except NoEstimate:
            raise
        except Exception as error:  # a solver library's or a user's; the run must go on
            if not self._warned:
                self._warned = True
                logger.warning("step %d: the EKF stands in after %r", scan.step, error)
            raise NoEstimate from error
        if not np.isfinite(estimate.voltage).all():
            raise NotFinite
        return estimate


class _Worker:
    """A thread that cannot be interrupted, but can be left behind.

    While it is stuck, only the newest scans wait for it: enough to fill its window again. Of those,
    one with more readings than the next is kept longest.
    """

    def __init__(self, owner: WithFallback, backlog: int) -> None:
        self._owner = owner
        self._waiting: deque[tuple[Scan, Future[Estimate]]] = deque()
        self._backlog, self._scans_since = backlog, 0
        self._changed, self.busy = threading.Condition(), False
        self._thread: threading.Thread | None = None

    @property
    def is_stuck(self) -> bool:
        return self._scans_since > _STUCK_SCANS

    def submit(self, scan: Scan) -> Future[Estimate]:
        future: Future[Estimate] = Future()
        with self._changed:
            self._waiting.append((scan, future))
            self._scans_since += 1
            if len(self._waiting) > self._backlog:
                oldest, next_ = (np.isnan(self._waiting[k][0].values).sum() for k in (0, 1))
                passed_over = int(oldest < next_ and len(self._waiting) > 2)
                self._waiting[passed_over][1].cancel()
                del self._waiting[passed_over]
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()
            self.busy, self._thread.name = True, "solver"
            self._changed.notify()
        return future

    def _work(self) -> None:
        while True:
            with self._changed:
                if not self._changed.wait_for(lambda: self._waiting, _LINGER_S):
                    self._thread = None
                    return
                (scan, future), self._scans_since = self._waiting.popleft(), 0
            outcome: Estimate | NoEstimate
            try:
                outcome = self._owner.attempt(scan)
            except NoEstimate as failure:
                outcome = failure
            with self._changed:  # before the caller wakes, so that it finds the worker idle
                self.busy = bool(self._waiting)
                threading.current_thread().name = "solver" if self.busy else "idle"
            if isinstance(outcome, NoEstimate):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)


@atexit.register
def _let_solvers_finish() -> None:
    """One that returns from compiled code while Python shuts down can abort the process."""
    for thread in threading.enumerate():
        if thread.name == "solver":
            thread.join(_EXIT_WAIT_S)
