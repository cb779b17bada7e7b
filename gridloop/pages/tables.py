"""A report's tables. They have titles, and room for fuller headings than a terminal has."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridloop.listings import Columns, Listing
from gridloop.pages.model import Table

_HEADINGS = {
    "estimator": "estimator",
    "smoothed_rmse": "smoothed RMSE",
    "own_rmse": "RMSE without fallbacks",
    "residual_rms_sigmas": "RMS residual (σ)",
    "mean_solve_ms": "mean solve time (ms)",
    "mean_latency_ms": "mean latency (ms)",
    "late": "late estimates",
    "skipped_share": "skipped steps",
    "worst_rmse": "worst run",
    "false_alarm_scans": "false alarms",
    "first_step": "first step",
    "last_step": "last step",
    "max_sigmas": "largest (σ)",
    "message": "first message",
    "sigma": "σ per step",
    "against_fallback_share": "the other's fallbacks",
}


def table(
    title: str, caption: str, rows: Sequence[Mapping[str, Any]], columns: Columns, most: int = 500
) -> Table:
    """One without rows has no caption either, and so is not shown."""
    if not rows:
        caption = ""
    elif len(rows) > most:
        caption = f"{caption} The first {most} of {len(rows):,}.".strip()
    plain = {key: (_HEADINGS.get(key, heading), form) for key, (heading, form) in columns.items()}
    return Table(title.lower(), title, caption, Listing.of(rows[:most], plain))
