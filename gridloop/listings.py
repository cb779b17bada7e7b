"""The tables of results, as the terminal and the pages both show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Columns = Mapping[str, tuple[str, str]]  # by key: the title, and the format of its numbers
SHARE = "share"  # a format: in percent, and never rounded to 0% or 100%

_SHARES = {"fallback_share": ("fallbacks", SHARE), "skipped_share": ("skipped", SHARE)}
SCORES = {
    "estimator": ("estimator", ""),
    "rmse": ("RMSE (pu)", ".4g"),
    "own_rmse": ("on own steps", ".4g"),
    "smoothed_rmse": ("smoothed", ".4g"),
    "residual_rms_sigmas": ("residual (σ)", ".3g"),
    "steps": ("steps", ""),
    **_SHARES,
    "mean_solve_ms": ("solve (ms)", ".2f"),
    "mean_latency_ms": ("latency (ms)", ".1f"),
    "late": ("late", ""),
}
ERRORS = {
    "variant": ("variant", ""),
    "estimator": ("RMS error of", ""),
    "vm_rmse_pu": ("|V| (pu)", ".3g"),
    "vm_rmse_kv": ("|V| (kV)", ".3g"),
    "va_rmse_deg": ("angle (°)", ".3g"),
    "p_rmse_mw": ("P flow (MW)", ".3g"),
    "q_rmse_mvar": ("Q flow (Mvar)", ".3g"),
    "vm_coverage": ("|V| in 95% bars", SHARE),
    "va_coverage": ("angle in bars", SHARE),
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
    **_SHARES,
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
    "fallback_share": ("fallbacks", SHARE),
    "against_fallback_share": ("the other's", SHARE),
}
# New columns come last, so that programs which count them keep working.
_MORE = (*_SHARES, "own_rmse", *list(ERRORS)[2:])
SCORES_CSV = (
    *("estimator", "rmse", "smoothed_rmse", "residual_rms_sigmas", "steps", "fallbacks"),
    *("mean_solve_ms", "mean_latency_ms", "late", *list(DETECTION)[1:], *_MORE),
)
CAMPAIGN_CSV = (
    *("variant", "estimator", "runs", "rmse", "low", "high", "worst_rmse", "fallbacks"),
    *("mean_solve_ms", *_MORE),
)
RUNS = {
    "run_id": ("run", ""),
    **{key: (key, "") for key in ("scenario", "variant")},
    "case_name": ("case", ""),
    **{key: (key, "") for key in ("seed", "steps", "clock", "status")},
    "started_at": ("started (UTC)", ""),
}
CAMPAIGNS = {
    "campaign_id": ("campaign", ""),
    **{key: (key, "") for key in ("scenario", "done", "failed")},
    "first_run": ("from run", ""),
    "last_run": ("to", ""),
    "command": ("command", ""),
}
PROBED = {
    "device": ("device", ""),
    "name": ("point", ""),
    "place": ("at", ""),
    "raw": ("raw", ""),
    "value": ("scaled", ".6g"),
    "expected": ("power flow", ".6g"),
    "unit": ("unit", ""),
    "remark": ("remark", ""),
}
FAILURES = {
    "run_id": ("failed run", ""),
    "variant": ("variant", ""),
    "seed": ("seed", ""),
    "reason": ("reason", ""),
}


def status(run: Mapping[str, Any]) -> str:
    return f"{run['status']}: {run['reason']}" if run["reason"] else str(run["status"])


def score_columns(clock: str, rows: Sequence[Mapping[str, Any]]) -> Columns:
    fell_back = any(row["fallbacks"] for row in rows)
    hidden = {"late": clock != "realtime", "own_rmse": not fell_back}
    return {key: column for key, column in SCORES.items() if not hidden.get(key)}


def with_errors(rows: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [row for row in rows if row.get("vm_rmse_pu") is not None]


def unscored(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    names = dict.fromkeys(row["estimator"] for row in rows if not row["own_steps"])
    return [f"{name} made no estimate of its own, so it has no score" for name in names]


def _cell(value: Any, form: str) -> str:
    if form != SHARE:
        return format(value, form)
    if 0 < value < 0.001 or 0.999 < value < 1:
        return "<0.1%" if value < 0.5 else ">99.9%"
    return f"{value:.1%}".replace(".0%", "%")


@dataclass(frozen=True)
class Listing:
    """A table as text: its titles, which columns are numbers, and its cells."""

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
                ["" if row.get(k) is None else _cell(row[k], columns[k][1]) for k in keys]
                for row in rows
            ],
        )
