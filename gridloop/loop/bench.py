"""Gives each scan to every estimator, and turns the step into rows."""

import time

import numpy as np

from estimator.estimate import Estimate
from estimator.methods import METHODS
from estimator.options import Options
from grid.case import Topology
from grid.equations import MeterModel
from grid.scan import Scan
from gridloop.loop.estimators import build_estimator
from gridloop.loop.recording import voltage_columns
from gridloop.wire.reception import GOOD, NOT_DUE, QUALITIES, Reception
from scenarios.plan import Plan, Timing
from store.rows import Rows

_LOCKSTEP_DEADLINE_S = 30.0
_REALTIME_SHARE = 0.8  # of a period, for all estimators that can fall back
_QUALITIES = np.array(QUALITIES, object)
_FLAGS = np.array([None, "unobserved", "dead", "dead"], object)


def bus_flags(estimate: Estimate) -> np.ndarray:
    """By bus: None, "unobserved" or "dead"."""
    unobserved = 0 if estimate.unobserved is None else estimate.unobserved
    return _FLAGS[unobserved + 2 * (estimate.voltage == 0)]


def default_deadline_s(plan: Plan, timing: Timing) -> float:
    if not timing.realtime:
        return _LOCKSTEP_DEADLINE_S
    guarded = sum(
        spec.method is None or bool(METHODS[spec.method].fallback) for spec in plan.estimators
    )
    return _REALTIME_SHARE * timing.period_s / max(guarded, 1)


class Bench:
    def __init__(self, plan: Plan, deadline_s: float | None) -> None:
        self._plan, self._names = plan, np.array([meter.name for meter in plan.meters], object)
        self._estimators = {e.name: build_estimator(plan, e, deadline_s) for e in plan.estimators}
        self._windows = {e.name: e.options.get("window", Options().window) for e in plan.estimators}
        # Outside devices have no truth to be scored against, so their runs keep residuals.
        outside = plan.n_simulated < len(plan.meters)
        self._model = MeterModel(plan.case, plan.meters) if outside else None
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
            rows += self._estimate_rows(name, scan, estimate, times)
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
            Rows("measurements", at | readings),
            Rows("gaps", at | {"device": list(gaps), "quality": list(gaps.values())}),
        ]
        if (now := scan.topology) is not None and now is not self.topology:
            changed = np.flatnonzero(
                (now.closed != self.topology.closed) | (now.tap != self.topology.tap)
            )
            states = {
                "branch": changed + 1,
                "closed": now.closed[changed] * 1,
                "tap": now.tap[changed],
            }
            rows.append(Rows("switching", at | states))
            self.topology = now
        return rows

    def _estimate_rows(
        self, name: str, scan: Scan, estimate: Estimate, times: dict[str, float | None]
    ) -> list[Rows]:
        case, own = self._plan.case, {"estimator": name, "step": scan.step}
        solve = {
            key: getattr(estimate, key)
            for key in ("path", "reason", "eigenvalue_ratio", "lower_bound")
        }
        voltages = voltage_columns(case, scan.step, estimate.voltage) | {
            "flag": bus_flags(estimate)
        }
        rows = [Rows("solves", own | solve | times), Rows("estimates", own | voltages)]
        if alarms := estimate.alarms:
            keys = "target", "kind", "sigmas", "expected"
            columns = {key: [getattr(alarm, key) for alarm in alarms] for key in keys}
            rows.append(
                Rows("alarms", own | columns | {"rejected": [int(a.rejected) for a in alarms]})
            )
        # Each step is stored once, when the window has moved past all the scans that bear on it.
        if len(estimate.smoothed) == self._windows[name] > 0:
            oldest = min(estimate.smoothed)
            rows.append(
                Rows("smoothed", own | voltage_columns(case, oldest, estimate.smoothed[oldest]))
            )
        if self._model is not None:
            self._model, present = (
                self._model.under(estimate.topology or scan.topology),
                ~np.isnan(scan.values),
            )
            residual = self._model.residuals(scan.values, estimate.voltage)[present]
            sigmas = residual / self._model.sigma[present]
            rows.append(
                Rows(
                    "residuals",
                    own | {"meter": self._names[present], "value": residual, "sigmas": sigmas},
                )
            )
        return rows
