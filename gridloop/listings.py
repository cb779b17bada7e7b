"""The tables of results, as the terminal and the pages both show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Columns = Mapping[str, tuple[str, str]]  # by key: the title, and the format of its numbers

SCORES = {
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
RESIDUALS = {
    "meter": ("meter", ""),
    "estimator": ("estimator", ""),
    "mean": ("mean residual (pu)", ".3g"),
    "rms_sigmas": ("RMS (σ)", ".3g"),
}
LOADINGS = {
    "branch": ("branch", ""),
    "name": ("name", ""),
    "buses": ("buses", ""),
    "peak_mva": ("peak (MVA)", ".4g"),
    "peak": ("of its rating (%)", ".1f"),
    "when": ("at", ""),
    "overloaded": ("steps above 100%", ""),
}
LIMITS = {
    "bus": ("bus", ""),
    "lowest": ("lowest (pu)", ".4f"),
    "highest": ("highest", ".4f"),
    "vm_min": ("lower limit", ".4g"),
    "vm_max": ("upper limit", ".4g"),
    "steps": ("steps outside", ""),
}
DETECTION = {
    "estimator": ("detection", ""),
    "alarmed_scans": ("alarmed scans", ""),
    "false_alarm_scans": ("falsely", ""),
    "precision": ("precision", ".3f"),
    "recall": ("recall", ".3f"),
    "mean_delay_steps": ("delay (steps)", ".1f"),
}
ALARMS = {
    "target": ("alarm on", ""),
    "kind": ("kind", ""),
    "estimator": ("estimator", ""),
    "scans": ("scans", ""),
    "first_step": ("first", ""),
    "last_step": ("last", ""),
    "max_sigmas": ("most (σ)", ",.1f"),
}
WARNINGS = {
    "estimator": ("warnings", ""),
    "scans": ("scans", ""),
    "first_step": ("first", ""),
    "message": ("which was", ""),
}
LEARNED = {
    "estimator": ("learned by", ""),
    "model": ("process model", ""),
    "sigma": ("σ a step", ".2g"),
}
LATEST_ALARMS = {
    "step": ("step", ""),
    "target": ("on", ""),
    "kind": ("kind", ""),
    "estimator": ("estimator", ""),
    "sigmas": ("σ", ",.1f"),
}
FAULTS = {
    "fault": ("fault", ""),
    "kind": ("kind", ""),
    "first_step": ("from step", ""),
    "estimator": ("estimator", ""),
    "delay_steps": ("noticed after (steps)", ""),
}
DEVICES = {
    "device": ("device", ""),
    "state": ("latest state", ""),
    "meters": ("meters", ""),
    "gaps": ("gaps", ""),
    "last_gap": ("last at step", ""),
}
_VARIANT = {"variant": ("variant", ""), "estimator": ("estimator", "")}
CAMPAIGN_SCORES = {
    **_VARIANT,
    "runs": ("runs", ""),
    "rmse": ("mean RMSE (pu)", ".4g"),
    "low": ("95% from", ".4g"),
    "high": ("to", ".4g"),
    "worst_rmse": ("worst", ".4g"),
    "fallbacks": ("fallbacks", ""),
    "mean_solve_ms": ("solve (ms)", ".2f"),
}
COMPARISONS = {
    **_VARIANT,
    "against": ("against", ""),
    "difference": ("RMSE difference", "+.3g"),
    "low": ("95% from", "+.3g"),
    "high": ("to", "+.3g"),
    "wins": ("wins", ""),
    "runs": ("of", ""),
    "p_value": ("p", ".2g"),
}
FAILURES = {
    "run_id": ("failed run", ""),
    "variant": ("variant", ""),
    "seed": ("seed", ""),
    "reason": ("reason", ""),
}


def status(run: Mapping[str, Any]) -> str:
    return f"{run['status']}: {run['reason']}" if run["reason"] else str(run["status"])


def score_columns(clock: str) -> Columns:
    return {key: own for key, own in SCORES.items() if key != "late" or clock == "realtime"}


@dataclass(frozen=True)
class Listing:
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]], columns: Columns) -> "Listing":
        """Columns that no row fills are left out."""
        keys = [key for key in columns if any(row.get(key) not in (None, "") for row in rows)]
        return cls(
            [columns[key][0] for key in keys],
            [not any(isinstance(row.get(key), str) for row in rows) for key in keys],
            [
                ["" if row.get(k) is None else format(row[k], columns[k][1]) for k in keys]
                for row in rows
            ],
        )
