"""Gives each scan to every estimator, and turns the step into rows."""

import math
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from estimator.catalogue import METHODS
from estimator.estimate import Estimate
from grid.case import Topology
from grid.scan import Scan
from gridloop.loop.estimators import LOCKSTEP_DEADLINE_S
from gridloop.loop.lane import Job, Lane
from gridloop.loop.recording import switching_rows
from gridloop.wire.reception import GOOD, HELD, NOT_DUE, QUALITIES, Reception
from scenarios.plan import Plan, Timing
from store.rows import Rows

_REALTIME_SHARE = 0.8  # of a period, for all estimators that can fall back
_QUALITIES = np.array(QUALITIES, object)


def default_deadline_s(plan: Plan, timing: Timing) -> float:
    """In real time, the estimators that have a fallback share the period equally."""
    if not timing.realtime:
        return LOCKSTEP_DEADLINE_S
    with_fallback = sum(
        spec.method is None or bool(METHODS[spec.method].fallback) for spec in plan.estimators
    )
    return _REALTIME_SHARE * timing.period_s / max(with_fallback, 1)


class Bench:
    """A run's estimators, each in a `Lane`.

    In real time, one that would make the others miss steps is moved to a background thread.
    """

    def __init__(self, plan: Plan, timing: Timing, deadline_s: float | None) -> None:
        self._timing, self._names = timing, np.array([meter.name for meter in plan.meters], object)
        with ExitStack() as stack:
            positions = range(len(plan.estimators))
            self._lanes = [Lane(plan, k, timing, deadline_s, stack) for k in positions]
            self.close = stack.pop_all().close  # ends the users' processes
        self.topology: Topology = plan.case.topology

    def run(
        self,
        reception: Reception,
        sampled_s: float | None = None,
        due_s: float = math.inf,
        publish: Callable[[int, int, Estimate], None] = lambda *_: None,
    ) -> list[Rows]:
        """The arguments are those of a `Job`. The rows are those that are ready, of any step."""
        job = Job(reception.scan(self.topology), sampled_s, due_s, publish)
        for lane in sorted(self._lanes, key=lambda lane: lane.in_background):
            lane.run(job)
        if self._timing.realtime:
            self._assign_threads()
        rows = self._scan_rows(reception, job.scan)
        is_last = job.scan.step == self._timing.steps - 1
        for lane in self._lanes:
            rows += lane.finish() if is_last else lane.take_final_rows()
        return rows

    def take_all_rows(self) -> list[Rows]:
        """Those not yet returned, provisional or not, for a run that ends early."""
        return [rows for lane in self._lanes for rows in lane.take_all_rows()]

    def _assign_threads(self) -> None:
        """While the foreground exceeds its share of a period, its slowest lane leaves it.

        A lane returns when the foreground would need at most half of that share with it.
        """
        budget_s = _REALTIME_SHARE * self._timing.period_s
        foreground = [lane for lane in self._lanes if not lane.in_background]
        needed_s = sum(min(lane.recent_s) for lane in foreground)
        if needed_s > budget_s and len(foreground) > 1:
            max(foreground, key=lambda lane: min(lane.recent_s)).in_background = True
        for lane in self._lanes:
            if lane not in foreground and not lane.is_busy:
                lane.in_background = needed_s + max(lane.recent_s) > budget_s / 2

    def _scan_rows(self, reception: Reception, scan: Scan) -> list[Rows]:
        at, quality, gaps = {"step": scan.step}, reception.quality, reception.gaps
        due = quality != NOT_DUE
        usable = (quality == GOOD) | (quality == HELD)
        counts = {"skipped": 0, "good": int(usable.sum()), "expected": int(due.sum())}
        readings = {
            "meter": self._names[due],
            "value": scan.values[due],
            "quality": _QUALITIES[quality[due]],
        }
        rows = [
            Rows("scans", at | counts),
            Rows("measurements", at | readings, np.flatnonzero(due), quality[due]),
            Rows("gaps", at | {"device": list(gaps), "quality": list(gaps.values())}),
        ]
        if (now := scan.topology) is not None and now is not self.topology:
            rows.append(switching_rows(scan.step, self.topology, now))
            self.topology = now
        return rows
