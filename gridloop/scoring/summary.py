"""A run's scores: the views' figures, with the errors in an engineer's terms beside them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grid.case import Case
from gridloop.scoring.accuracy import Accuracy
from store import series
from store.database import Database
from store.models import read_model
from store.retention import Sums
from store.runs import estimators_of, find_run
from store.scores import RunScores, views_suffice
from store.span import Span

_WORST_RESIDUALS, _ATTEMPTS = 10, 3
_IN_VIEWS = "rmse", "max_error", "smoothed_rmse"


def summarise_run(database: Database, run: Mapping[str, Any], span: Span) -> dict[str, Any]:
    """What `gridloop score --json` prints. If steps are removed meanwhile, it tries again."""
    for _ in range(_ATTEMPTS):
        summary, before = _summarise(database, run, span), run["first_kept"]
        if (run := find_run(database, run["run_id"]))["first_kept"] == before:
            break
    return summary


def _summarise(database: Database, run: Mapping[str, Any], span: Span) -> dict[str, Any]:
    span.check_within(run)
    scores = RunScores(database, run, span)
    summary = scores.summary(accuracy=views_suffice(run))
    if accuracy := measure(database, run, span, read_model(database, run), scores.past):
        for row in summary["scores"]:
            from_views = {key: figure for key in _IN_VIEWS if (figure := row.get(key)) is not None}
            row |= accuracy.of(row["estimator"]) | from_views  # which a user's SQL gives too
    return summary | {
        "scores": ranked(summary["scores"]),
        "worst_residuals": scores.worst_residuals(_WORST_RESIDUALS),
        "alarms": scores.alarms(),
        "faults": scores.fault_delays(),
        "warnings": scores.warnings(),
        "learned": scores.learned_noise(),
    }


def measure(
    database: Database, run: Mapping[str, Any], span: Span, case: Case | None, past: Sums
) -> Accuracy | None:
    """None without a truth or an estimate."""
    run_id, estimators = run["run_id"], estimators_of(database, run["run_id"])
    if not (estimators and series.has_truth(database, run_id)):
        return None
    numbers = (
        np.sort(case.buses.number) if case else series.read_grid(database, run["case_hash"]).numbers
    )
    accuracy = Accuracy(database, run, numbers, estimators, case)
    steps = series.stored_steps(database, run_id, span)
    accuracy.begin_with(past)
    for part in series.in_parts(steps, (len(estimators) + 1) * len(numbers)):
        accuracy.add(
            steps[part], series.read_all(database, run_id, estimators, steps[part], numbers)
        )
    return accuracy


def ranked(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The most accurate first, and those without a score last."""
    return sorted(rows, key=lambda row: (row["rmse"] is None, row["rmse"] or 0, row["estimator"]))
