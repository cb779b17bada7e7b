"""Data goes to standard output, and progress to standard error."""

import csv
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from store.database import Database

_SCORE_COLUMNS = {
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
_RESIDUAL_COLUMNS = {
    "meter": ("meter", ""),
    "estimator": ("estimator", ""),
    "mean": ("mean residual (pu)", ".3g"),
    "rms_sigmas": ("RMS (σ)", ".3g"),
}


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def write_csv(rows: Iterable[Sequence[object]]) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


@contextmanager
def progress(steps: int) -> Iterator[Callable[[int], None]]:
    """Yields the function to call with each step that is done."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("steps", total=steps)
        yield lambda step: bar.update(task, completed=step + 1)


def print_scores(database: "Database", run_id: int | None, as_json: bool) -> None:
    from store.runs import bury_dead_runs, find_run
    from store.scores import score_run, worst_residuals

    bury_dead_runs(database)
    result = score_run(database, find_run(database, run_id))
    residuals = worst_residuals(database, result["run_id"], 10)
    if as_json:
        print(json.dumps(result | {"worst_residuals": residuals}, indent=2))
        return
    reason = f" ({result['reason']})" if result["reason"] else ""
    print("run {run_id}: {scenario}, seed {seed}, {clock}, {status}".format(**result) + reason)
    hidden = () if result["clock"] == "realtime" else ("late",)
    _print_table(result["scores"], {k: v for k, v in _SCORE_COLUMNS.items() if k not in hidden})
    _print_table(residuals, _RESIDUAL_COLUMNS)
    for key in ("missing_readings", "skipped_steps", "overruns"):
        if result[key]:
            print(f"{key.replace('_', ' ')}: {result[key]}")


def _print_table(rows: list[dict[str, Any]], columns: dict[str, tuple[str, str]]) -> None:
    """Columns that no row fills are left out."""
    shown = {
        key: spec for key, spec in columns.items() if any(r.get(key) is not None for r in rows)
    }
    table = Table(box=None, pad_edge=False)
    for key, (title, _) in shown.items():
        table.add_column(
            title, justify="left" if key in ("estimator", "meter") else "right", overflow="fold"
        )
    for row in rows:
        cells = ("" if row.get(k) is None else format(row[k], f) for k, (_, f) in shown.items())
        table.add_row(*map(Text, cells))
    if rows:
        Console(width=None if sys.stdout.isatty() else 200).print(table)
