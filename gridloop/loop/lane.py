"""One estimator in the loop: its scans in, and its rows out, in the order of their steps."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from estimator.estimate import Estimate
from grid.scan import Scan
from gridloop.loop.estimate_rows import EstimateRows
from gridloop.loop.estimators import build_estimator
from gridloop.loop.residual_rows import ResidualRows
from scenarios.plan import EstimatorSpec, Plan, Timing
from store.rows import Rows

_MOST_HELD = 200  # steps whose rows wait behind one that is still to be corrected
_LAST_CORRECTION_S = 5.0  # the wait for corrections at the end of a run


@dataclass(frozen=True)
class Job:
    """A scan to estimate."""

    scan: Scan
    sampled_s: float | None  # the step's time on the wall clock, if the run follows it
    due_s: float  # when its estimate should be out, by time.monotonic
    publish: Callable[[int, int, Estimate], None]  # a lane's position, a step, its estimate


@dataclass
class _Result:
    """An estimate that waits to be stored."""

    job: Job
    estimate: Estimate
    times: dict[str, float | None]
    corrected_s: list[float]  # by the wall clock, once the correction has come or been given up


class Lane:
    """One estimator, and its results that are not yet stored.

    `in_background`, it works in a thread of its own, and skips the scans that it misses.
    """

    def __init__(
        self, plan: Plan, position: int, timing: Timing, deadline_s: float | None, stack: ExitStack
    ) -> None:
        spec: EstimatorSpec = plan.estimators[position]
        self._position, self._name, self._scans_rtus = position, spec.name, plan.scans_rtus
        self._due_s = math.inf
        time_left_s = (lambda: self._due_s - time.monotonic()) if timing.realtime else None
        self._estimator = build_estimator(plan, spec, deadline_s, stack, time_left_s)
        self._rows = EstimateRows(plan.case, spec, timing.period_s)
        unscored = plan.n_simulated < len(plan.meters)
        self._residuals = ResidualRows(plan.case, plan.meters, spec.name) if unscored else None
        self._results: deque[_Result] = deque()
        self._waiting: list[Job] = []
        self._lock, self._failure = threading.Lock(), list[BaseException]()
        self._thread: threading.Thread | None = None
        self.in_background = False
        self.recent_s = deque([0.0, 0.0], maxlen=2)  # its last two solve times

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

    def run(self, job: Job) -> None:
        if not self.in_background:
            self._estimate(job)
            return
        with self._lock:  # the newest scan waits, and so does the newest scan of the RTUs
            kept = [older for older in self._waiting if self._scans_rtus(older.scan.step)]
            self._waiting = [job] if self._scans_rtus(job.scan.step) else [*kept, job]
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="solver", daemon=True)
                self._thread.start()

    def take_final_rows(self) -> list[Rows]:
        """Removes the estimates that are final by now, and returns their rows."""
        if self._failure:
            raise self._failure[0]
        rows = []
        while self._results and (
            self._is_final(self._results[0]) or len(self._results) > _MOST_HELD
        ):
            rows += self._rows_of(self._results.popleft())
        return rows

    def finish(self) -> list[Rows]:
        """Waits for the work that is under way, and returns all the remaining rows."""
        if (thread := self._thread) is not None:
            thread.join()
        until_s = time.monotonic() + _LAST_CORRECTION_S
        while not all(map(self._is_final, self._results)) and time.monotonic() < until_s:
            time.sleep(0.005)
        return self.take_final_rows() + self.take_all_rows() + self._rows.remaining()

    def take_all_rows(self) -> list[Rows]:
        """Like `take_final_rows`, but also for the estimates that are still provisional."""
        results = [self._results.popleft() for _ in range(len(self._results))]
        return [rows for result in results for rows in self._rows_of(result)]

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._waiting or self._failure:
                    self._thread = None
                    return
                job = self._waiting.pop(0)
            try:
                self._estimate(job)
            except Exception as error:
                self._failure.append(error)

    def _estimate(self, job: Job) -> None:
        began, self._due_s = time.perf_counter(), job.due_s
        estimate = self._estimator.update(job.scan)
        self.recent_s.append(time.perf_counter() - began)
        latency_ms = None if job.sampled_s is None else 1e3 * (time.time() - job.sampled_s)
        job.publish(self._position, job.scan.step, estimate)
        times, ended = {"solve_ms": 1e3 * self.recent_s[-1], "latency_ms": latency_ms}, []
        if estimate.correction is not None:  # a callback that held the result would be a cycle
            estimate.correction.future.add_done_callback(lambda _: ended.append(time.time()))
        self._results.append(_Result(job, estimate, times, ended))

    @staticmethod
    def _is_final(result: _Result) -> bool:
        return result.estimate.correction is None or bool(result.corrected_s)

    def _rows_of(self, result: _Result) -> list[Rows]:
        scan, estimate, rows = result.job.scan, result.estimate, []
        if result.corrected_s and estimate.correction and (final := estimate.correction.result()):
            late_ms = 1e3 * (result.corrected_s[0] - (result.job.sampled_s or 0))
            change = float(np.abs(final.voltage - estimate.voltage).max())
            key = {"estimator": self._name, "step": scan.step}
            rows.append(Rows("corrections", key | {"latency_ms": late_ms, "change_pu": change}))
            estimate = final
        rows += self._rows.of(scan, estimate, result.times)
        return rows if self._residuals is None else [*rows, self._residuals.of(scan, estimate)]
