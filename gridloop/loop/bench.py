"""Gives each scan to every estimator, and turns the step into rows."""

import time
from contextlib import ExitStack

import numpy as np

from estimator.catalogue import METHODS
from estimator.estimate import Estimate
from grid.case import Topology
from grid.scan import Scan
from gridloop.loop.estimate_rows import EstimateRows
from gridloop.loop.estimators import LOCKSTEP_DEADLINE_S, build_estimator
from gridloop.loop.recording import switching_rows
from gridloop.loop.residual_rows import ResidualRows
from gridloop.wire.reception import GOOD, NOT_DUE, QUALITIES, Reception
from scenarios.plan import Plan, Timing
from store.rows import Rows

_REALTIME_SHARE = 0.8  # of a period, for all estimators that can fall back
_QUALITIES = np.array(QUALITIES, object)


def default_deadline_s(plan: Plan, timing: Timing) -> float:
    if not timing.realtime:
        return LOCKSTEP_DEADLINE_S
    guarded = sum(
        spec.method is None or bool(METHODS[spec.method].fallback) for spec in plan.estimators
    )
    return _REALTIME_SHARE * timing.period_s / max(guarded, 1)


class Bench:
    def __init__(self, plan: Plan, timing: Timing, deadline_s: float | None) -> None:
        self._plan, self._names = plan, np.array([meter.name for meter in plan.meters], object)
        with ExitStack() as stack:
            specs = plan.estimators
            self._estimators = {e.name: build_estimator(plan, e, deadline_s, stack) for e in specs}
            self.close = stack.pop_all().close  # ends the users' processes
        self._rows = {e.name: EstimateRows(plan.case, e, timing.period_s) for e in plan.estimators}
        unscored = plan.estimators if plan.n_simulated < len(plan.meters) else ()
        self._residuals = {e.name: ResidualRows(plan.case, plan.meters, e.name) for e in unscored}
        self._last_step = timing.steps - 1
        self.topology: Topology = plan.case.topology

    def run(
        self, reception: Reception, sampled_s: float | None
    ) -> tuple[list[Estimate], list[Rows]]:
        """`sampled_s` is the step's time on the wall clock, if the run follows it."""
        scan, results = reception.scan(self.topology), []
        for name, estimator in self._estimators.items():
            began = time.perf_counter()
            estimate = estimator.update(scan)
            solve_ms = 1e3 * (time.perf_counter() - began)
            latency_ms = None if sampled_s is None else 1e3 * (time.time() - sampled_s)
            results.append((name, estimate, {"solve_ms": solve_ms, "latency_ms": latency_ms}))
        rows = self._scan_rows(reception, scan)
        for name, estimate, times in results:
            rows += self._rows[name].of(scan, estimate, times)
            if scan.step == self._last_step:
                rows += self._rows[name].remaining()
            if name in self._residuals:
                rows.append(self._residuals[name].of(scan, estimate))
        return [estimate for _, estimate, _ in results], rows

    def _scan_rows(self, reception: Reception, scan: Scan) -> list[Rows]:
        at, quality, gaps = {"step": scan.step}, reception.quality, reception.gaps
        due = quality != NOT_DUE
        counts = {"skipped": 0, "good": int((quality == GOOD).sum()), "expected": int(due.sum())}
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
