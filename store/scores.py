"""A run's results, gathered from the views."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from store.database import Database
from store.packs import read_keys, read_packs
from store.retention import Sums, add_to, read_past
from store.schema import query_part
from store.span import WHOLE, Span
from store.unpacking import packed_series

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

# The figures that are kept as sums when steps are removed: by estimator, and of the run.
_MEANS, _MAXIMA = ("mean_solve_ms", "mean_latency_ms"), ("max_solve_ms", "max_latency_ms")
_TOTALS = ("steps", "late", "missed_deadlines", "fallbacks")
_RUN_TOTALS = ("skipped_steps", "overruns", "missing_readings")
_RESIDUALS = "residual_rms_sigmas", "residual_max_sigmas"
_DUE = """SELECT count(*) AS steps FROM (SELECT step FROM ticks WHERE run_id = :run
    UNION SELECT step FROM scans WHERE run_id = :run) due"""


def views_suffice(run: Mapping[str, Any]) -> bool:
    """Whether the views have all of the run's voltages, and read them fastest."""
    return not (run["packed"] or run["first_kept"])


class RunScores:
    """The queries behind a run's scores, over a span of its steps."""

    def __init__(self, database: Database, run: Mapping[str, Any], span: Span = WHOLE) -> None:
        self._database, self._run, self._span = database, run, span
        self.past = (
            read_past(database, run["run_id"]) if span.is_whole and run["first_kept"] else {}
        )

    def summary(self, accuracy: bool = True) -> dict[str, Any]:
        """The run's figures, with one entry for each estimator under "scores".

        Without `accuracy`, the views that read every voltage are left out.
        """
        entries = {row["estimator"]: row | {"rmse": None} for row in self._view("timing", "*")}
        for view, columns in ((_ACCURACY if accuracy else {}) | _VIEWS).items():
            for row in self._view(view, f"estimator, {columns}"):
                entries.get(row["estimator"], {}).update(row)
        counts = self._query(_COUNTS)[0]
        if not views_suffice(self._run):
            self._complete_from_sums(entries, counts)
        faults = [] if self._span.is_whole else self.fault_delays()
        for name, entry in entries.items():
            if not self._span.is_whole:
                delays = [row["delay_steps"] for row in faults if row["estimator"] == name]
                noticed = [delay for delay in delays if delay is not None]
                entry["mean_delay_steps"] = fmean(noticed) if noticed else None
            if not entry["own_steps"] and "residual_rms_sigmas" in entry:
                entry["residual_rms_sigmas"] = entry["residual_max_sigmas"] = None
        about = {key: self._run[key] for key in _RUN_KEYS} | self._span.bounds
        return about | counts | {"scores": list(entries.values())}

    def sums(self) -> Sums:
        """The sums over the stored steps, for every figure that does not need their voltages."""
        counts = self._query(_COUNTS)[0] | self._query(_DUE)[0]
        found: Sums = defaultdict(dict)
        found[""] = {key: np.array([count, 1.0]) for key, count in counts.items()}
        for row in self._view("timing", "*"):
            weights = dict.fromkeys((*_TOTALS, *_MAXIMA), 1) | dict.fromkeys(_MEANS, row["steps"])
            for key, weight in weights.items():
                if row[key] is not None:
                    found[row["estimator"]][key] = np.array([row[key] * weight, weight], float)
        bad = f"SELECT estimator, (SELECT count(*) {query_part('BAD')}) AS bad"
        counted = self._query(f"{bad} FROM {query_part('ENTRANTS')} e WHERE run_id = :run")
        if bad_readings := {row["estimator"]: row["bad"] for row in counted if row["bad"]}:
            for row in self._view("detection", "estimator, recall"):
                if count := bad_readings.get(row["estimator"]):
                    found[row["estimator"]]["recall"] = count * np.array([row["recall"] or 0, 1.0])
        for row in self._residuals_by_meter:
            squares = row["scans"] * np.array([row["rms_sigmas"] ** 2, 1])
            add_to(found[row["estimator"]], _RESIDUALS[0], squares)
            add_to(found[row["estimator"]], _RESIDUALS[1], np.array([row["largest"], 1]))
        return found

    def _complete_from_sums(
        self, entries: dict[str, dict[str, Any]], counts: dict[str, Any]
    ) -> None:
        """Updates `entries` and `counts` with the steps that are only packed, or were removed."""
        sums = self.sums()
        for name, figures in self.past.items():
            for figure, earlier in figures.items():
                add_to(sums[name], figure, earlier)
        of_run = sums.pop("")
        counts |= {key: int(of_run[key][0]) for key in _RUN_TOTALS}
        for name, totals in sums.items():
            blank = {"run_id": self._run["run_id"], "estimator": name, "rmse": None}
            entry = entries.setdefault(name, blank | dict.fromkeys((*_MEANS, *_MAXIMA)))
            entry |= {key: int(totals[key][0]) for key in _TOTALS}
            means = (key for key in (*_MEANS, *_MAXIMA, *_RESIDUALS, "recall") if key in totals)
            entry |= {key: float(totals[key][0] / totals[key][1]) for key in means}
            if _RESIDUALS[0] in totals:
                entry[_RESIDUALS[0]] **= 0.5
            made, fallbacks, due = entry["steps"], entry["fallbacks"], float(of_run["steps"][0])
            entry["own_steps"], entry["fallback_share"] = made - fallbacks, fallbacks / due
            entry["skipped_share"] = (due - made) / due

    def worst_residuals(self, limit: int) -> list[dict[str, Any]]:
        """The meters with the largest RMS residuals. A finished log has them summed up already."""
        keys = "estimator", "meter", "mean", "rms_sigmas"
        summed = f"SELECT {', '.join(keys)} FROM meter_residuals WHERE run_id = :run"
        rows = (self._span.is_whole and self._query(summed)) or self._residuals_by_meter
        worst = sorted(rows, key=lambda row: -row["rms_sigmas"])[:limit]
        return [{key: row[key] for key in keys} for row in worst]

    @cached_property
    def _residuals_by_meter(self) -> list[dict[str, Any]]:
        packed = self._run["packed"] and _packed_residuals(self._database, self._run, self._span)
        return packed or self._query(
            "SELECT estimator, meter, count(*) AS scans, avg(value) AS mean, "
            "sqrt(avg(sigmas * sigmas)) AS rms_sigmas, max(abs(sigmas)) AS largest "
            "FROM residuals WHERE run_id = :run GROUP BY estimator, meter"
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
        """How soon each estimator detected each fault that begins within the span."""
        rows = self._view("fault_detection", "*", "ORDER BY fault, estimator")
        return [row for row in rows if self._span.first <= row["first_step"] <= self._span.last]

    def _view(self, name: str, columns: str, order: str = "") -> list[dict[str, Any]]:
        return self._query(
            f"SELECT {columns} FROM {self._span.view(name)} WHERE run_id = :run {order}"
        )

    def _query(self, sql: str) -> list[dict[str, Any]]:
        return self._span.query(self._database, sql, run=self._run["run_id"])


def _packed_residuals(
    database: Database, run: Mapping[str, Any], span: Span
) -> list[dict[str, Any]]:
    rows = []
    with database.reading() as connection:
        for series in packed_series(connection, run["run_id"]):
            if series.kind != "residuals":
                continue
            names = read_keys(connection, series.run_id, "meter")
            scans, total, squares, largest = np.zeros((4, len(names)))
            for _, read, _, numbers in read_packs(connection, series, span.first, span.last):
                scans[read] += 1
                total[read] += numbers[:, 0]
                squares[read] += numbers[:, 1] ** 2
                largest[read] = np.maximum(largest[read], np.abs(numbers[:, 1]))
            rows += [
                {"estimator": series.estimator, "meter": names[k], "scans": scans[k]}
                | {"mean": total[k] / scans[k], "rms_sigmas": (squares[k] / scans[k]) ** 0.5}
                | {"largest": largest[k]}
                for k in np.flatnonzero(scans)
            ]
    return rows
