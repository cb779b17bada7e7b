"""A run's results, gathered from the views."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from store.database import Database
from store.span import WHOLE, Span

_RUN_KEYS = ("run_id", "scenario", "seed", "status", "reason", "clock", "period_s", "steps")
_ACCURACY = {"scores": "rmse, max_error", "smoothed_scores": "rmse AS smoothed_rmse"}
_VIEWS = {
    "shares": "own_steps, fallback_share, skipped_share",
    "residual_scores": "rms_sigmas AS residual_rms_sigmas, max_sigmas AS residual_max_sigmas",
    "detection": 'alarmed_scans, false_alarm_scans, "precision", recall, mean_delay_steps',
}
_COUNTS = """SELECT
    (SELECT count(*) FROM scans WHERE run_id = :run AND skipped = 1) AS skipped_steps,
    (SELECT count(*) FROM ticks WHERE run_id = :run AND overrun_ms > 0) AS overruns,
    (SELECT coalesce(sum(expected - good), 0) FROM scans WHERE run_id = :run) AS missing_readings"""


class RunScores:
    def __init__(self, database: Database, run: Mapping[str, Any], span: Span = WHOLE) -> None:
        self._database, self._run, self._span = database, run, span

    def summary(self, accuracy: bool = True) -> dict[str, Any]:
        """With one entry for each estimator under "scores".

        Without `accuracy`, the views that read every voltage are left out.
        """
        entries = {row["estimator"]: row | {"rmse": None} for row in self._view("timing", "*")}
        for view, columns in ((_ACCURACY if accuracy else {}) | _VIEWS).items():
            for row in self._view(view, f"estimator, {columns}"):
                entries.get(row["estimator"], {}).update(row)
        faults = [] if self._span.is_whole else self.fault_delays()
        for name, entry in entries.items():
            if not self._span.is_whole:
                delays = [row["delay_steps"] for row in faults if row["estimator"] == name]
                noticed = [delay for delay in delays if delay is not None]
                entry["mean_delay_steps"] = fmean(noticed) if noticed else None
            if not entry["own_steps"] and "residual_rms_sigmas" in entry:
                entry["residual_rms_sigmas"] = entry["residual_max_sigmas"] = None
        about = {key: self._run[key] for key in _RUN_KEYS} | self._span.bounds
        return about | self._query(_COUNTS)[0] | {"scores": list(entries.values())}

    def worst_residuals(self, limit: int) -> list[dict[str, Any]]:
        """A finished log has them summed up, which spares sorting millions of rows."""
        worst = f"ORDER BY rms_sigmas DESC LIMIT {limit:d}"
        summed = (
            "SELECT estimator, meter, mean, rms_sigmas FROM meter_residuals WHERE run_id = :run"
        )
        return (self._span.is_whole and self._query(f"{summed} {worst}")) or self._query(
            "SELECT estimator, meter, avg(value) AS mean, sqrt(avg(sigmas * sigmas)) AS rms_sigmas "
            f"FROM residuals WHERE run_id = :run GROUP BY estimator, meter {worst}"
        )

    def alarms(self) -> list[dict[str, Any]]:
        """One entry for each estimator, kind and target, the most lasting first."""
        return self._query(
            "SELECT estimator, kind, target, min(step) AS first_step, max(step) AS last_step, "
            "count(*) AS scans, max(abs(sigmas)) AS max_sigmas FROM alarms WHERE run_id = :run "
            "GROUP BY estimator, kind, target "
            "ORDER BY scans DESC, max_sigmas DESC, estimator, target"
        )

    def warnings(self) -> list[dict[str, Any]]:
        """By estimator: how many of its estimates had a warning, and the first one's."""
        return self._query(
            "SELECT w.estimator, f.scans, first_step, message FROM warnings w JOIN ("
            "SELECT estimator, count(*) AS scans, min(step) AS first_step FROM warnings "
            "WHERE run_id = :run GROUP BY estimator) f ON f.estimator = w.estimator "
            "WHERE run_id = :run AND step = first_step ORDER BY f.scans DESC, w.estimator"
        )

    def learned_noise(self) -> list[dict[str, Any]]:
        """By estimator that learns its process noise: what it had learned in the end."""
        return self._query(
            "SELECT estimator, model, sigma FROM learned l WHERE run_id = :run AND step = ("
            "SELECT max(step) FROM learned WHERE run_id = :run AND estimator = l.estimator) "
            "ORDER BY estimator"
        )

    def fault_delays(self) -> list[dict[str, Any]]:
        """Of the faults that begin within the span."""
        rows = self._view("fault_detection", "*", "ORDER BY fault, estimator")
        return [row for row in rows if self._span.first <= row["first_step"] <= self._span.last]

    def _view(self, name: str, columns: str, order: str = "") -> list[dict[str, Any]]:
        return self._query(
            f"SELECT {columns} FROM {self._span.view(name)} WHERE run_id = :run {order}"
        )

    def _query(self, sql: str) -> list[dict[str, Any]]:
        return self._span.query(self._database, sql, run=self._run["run_id"])
