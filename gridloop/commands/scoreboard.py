"""A run's scores and alarms, for the terminal or as JSON."""

import json

from gridloop.commands.output import print_table
from store.database import Database
from store.runs import bury_dead_runs, find_run
from store.scores import alarm_summary, fault_delays, score_run, worst_residuals

_SCORES = {
    "estimator": ("estimator", ""),
    "rmse": ("RMSE (pu)", ".4g"),
    "smoothed_rmse": ("smoothed", ".4g"),
    "residual_rms_sigmas": ("residual (σ)", ".3g"),
    "steps": ("steps", ""),
    "fallbacks": ("fallbacks", ""),
    "mean_solve_ms": ("solve (ms)", ".2f"),
    "mean_latency_ms": ("latency (ms)", ".1f"),
    "late": ("late", ""),
}
_RESIDUALS = {
    "meter": ("meter", ""),
    "estimator": ("estimator", ""),
    "mean": ("mean residual (pu)", ".3g"),
    "rms_sigmas": ("RMS (σ)", ".3g"),
}
_DETECTION = {
    "estimator": ("detection", ""),
    "alarmed_scans": ("alarmed scans", ""),
    "false_alarm_scans": ("falsely", ""),
    "precision": ("precision", ".3f"),
    "recall": ("recall", ".3f"),
    "mean_delay_steps": ("delay (steps)", ".1f"),
}
_ALARMS = {
    "target": ("alarm on", ""),
    "kind": ("kind", ""),
    "estimator": ("estimator", ""),
    "scans": ("scans", ""),
    "first_step": ("first", ""),
    "last_step": ("last", ""),
    "max_sigmas": ("most (σ)", ",.1f"),
}
_MOST_ALARMS = 20


def print_scores(database: Database, run_id: int | None, as_json: bool) -> None:
    bury_dead_runs(database)
    result = score_run(database, find_run(database, run_id))
    run_id = int(result["run_id"])
    residuals, alarms = worst_residuals(database, run_id, 10), alarm_summary(database, run_id)
    faults = fault_delays(database, run_id)
    if as_json:
        details = {"worst_residuals": residuals, "alarms": alarms, "faults": faults}
        print(json.dumps(result | details, indent=2))
        return
    reason = f" ({result['reason']})" if result["reason"] else ""
    print("run {run_id}: {scenario}, seed {seed}, {clock}, {status}".format(**result) + reason)
    hidden = () if result["clock"] == "realtime" else ("late",)
    print_table(result["scores"], {k: v for k, v in _SCORES.items() if k not in hidden})
    print_table(residuals, _RESIDUALS)
    for key in ("missing_readings", "skipped_steps", "overruns"):
        if result[key]:
            print(f"{key.replace('_', ' ')}: {result[key]}")
    if alarms or faults:
        print()
        print_table(result["scores"], _DETECTION)
    if alarms:
        print()
        print_table(alarms[:_MOST_ALARMS], _ALARMS)
    if len(alarms) > _MOST_ALARMS:
        print(f"and {len(alarms) - _MOST_ALARMS} more, in --json and in the table alarms")
