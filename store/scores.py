"""A run's results, gathered from the views."""

from collections.abc import Mapping
from typing import Any

from store.database import Database

_RUN_KEYS = ("run_id", "scenario", "seed", "status", "reason", "clock", "period_s", "steps")
_ACCURACY = {"scores": "rmse, max_error", "smoothed_scores": "rmse AS smoothed_rmse"}
_VIEWS = {
    "residual_scores": "rms_sigmas AS residual_rms_sigmas, max_sigmas AS residual_max_sigmas",
    "detection": 'alarmed_scans, false_alarm_scans, "precision", recall, mean_delay_steps',
}
_COUNTS = """SELECT
    (SELECT count(*) FROM scans WHERE run_id = :run AND skipped = 1) AS skipped_steps,
    (SELECT count(*) FROM ticks WHERE run_id = :run AND overrun_ms > 0) AS overruns,
    (SELECT coalesce(sum(expected - good), 0) FROM scans WHERE run_id = :run) AS missing_readings"""


def score_run(database: Database, run: Mapping[str, Any], accuracy: bool = True) -> dict[str, Any]:
    """The run's summary, with one entry per estimator under "scores", the most accurate first.

    Without `accuracy`, the views that read every voltage are left out.
    """
    run_id = run["run_id"]
    timing = database.query("SELECT * FROM timing WHERE run_id = :run", run=run_id)
    entries = {row["estimator"]: row | {"rmse": None} for row in timing}
    for view, columns in ((_ACCURACY if accuracy else {}) | _VIEWS).items():
        query = f"SELECT estimator, {columns} FROM {view} WHERE run_id = :run"
        for row in database.query(query, run=run_id):
            entries.get(row["estimator"], {}).update(row)
    for entry in entries.values() if run["clock"] == "log" else ():
        entry["false_alarm_scans"] = None  # nobody knows what happened
    ranked = sorted(entries.values(), key=lambda entry: (entry["rmse"] or 0, entry["estimator"]))
    counts = database.query(_COUNTS, run=run_id)[0]
    return {key: run[key] for key in _RUN_KEYS} | counts | {"scores": ranked}


def worst_residuals(database: Database, run_id: int, limit: int) -> list[dict[str, Any]]:
    """A finished log has them summed up, which spares sorting millions of rows."""
    return database.query(
        "SELECT estimator, meter, mean, rms_sigmas FROM meter_residuals WHERE run_id = :run "
        "ORDER BY rms_sigmas DESC LIMIT :most",
        run=run_id,
        most=limit,
    ) or database.query(
        "SELECT estimator, meter, avg(value) AS mean, sqrt(avg(sigmas * sigmas)) AS rms_sigmas "
        "FROM residuals WHERE run_id = :run GROUP BY estimator, meter "
        "ORDER BY rms_sigmas DESC LIMIT :most",
        run=run_id,
        most=limit,
    )


def alarm_summary(database: Database, run_id: int) -> list[dict[str, Any]]:
    """One entry for each estimator, kind and target, the most lasting first."""
    return database.query(
        "SELECT estimator, kind, target, min(step) AS first_step, max(step) AS last_step, "
        "count(*) AS scans, max(abs(sigmas)) AS max_sigmas FROM alarms WHERE run_id = :run "
        "GROUP BY estimator, kind, target ORDER BY scans DESC, max_sigmas DESC, estimator, target",
        run=run_id,
    )


def warning_summary(database: Database, run_id: int) -> list[dict[str, Any]]:
    """By estimator: how many of its estimates had a warning, and the first one's."""
    return database.query(
        "SELECT w.estimator, scans, first_step, message FROM warnings w JOIN ("
        "SELECT estimator, count(*) AS scans, min(step) AS first_step FROM warnings "
        "WHERE run_id = :run GROUP BY estimator) f ON f.estimator = w.estimator "
        "WHERE run_id = :run AND step = first_step ORDER BY scans DESC, w.estimator",
        run=run_id,
    )


def learned_noise(database: Database, run_id: int) -> list[dict[str, Any]]:
    """By estimator that learns its process noise: what it had learned in the end."""
    return database.query(
        "SELECT estimator, model, sigma FROM learned l WHERE run_id = :run AND step = ("
        "SELECT max(step) FROM learned WHERE run_id = :run AND estimator = l.estimator) "
        "ORDER BY estimator",
        run=run_id,
    )


def fault_delays(database: Database, run_id: int) -> list[dict[str, Any]]:
    query = "SELECT * FROM fault_detection WHERE run_id = :run ORDER BY fault, estimator"
    return database.query(query, run=run_id)
