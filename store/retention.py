"""Removes a long run's old steps, and keeps the sums that its scores need."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa

from grid.arrays import Floats
from store.database import Database, exclusively
from store.packs import LAYOUTS
from store.rows import Rows, insert
from store.unpacking import packed_series

# By estimator, or "" for the run itself, and by figure: a total and its weight. The total of a
# figure with "max" in its name is its largest value.
Sums = dict[str, dict[str, Floats]]

_OF_STEPS = (
    "truth",
    "measurements",
    "ticks",
    "scans",
    "gaps",
    "true_frequencies",
    "machine_states",
)
_OF_ESTIMATORS = (
    *(kind for kind in LAYOUTS if kind not in _OF_STEPS),
    *("solves", "corrections", "learned", "frequencies"),
)
# For a row of learned_branches: the last step up to :last at which its parameter was learned.
_RELEARNED = """SELECT max(l.step) FROM learned_branches l WHERE l.run_id = :run
    AND l.estimator = :name AND l.branch = learned_branches.branch
    AND l.parameter = learned_branches.parameter AND l.step <= :last"""


def add_to(sums: dict[str, Floats], figure: str, more: Floats) -> None:
    so_far = sums.get(figure, np.zeros(2))
    sums[figure] = np.maximum(so_far, more) if "max" in figure else so_far + more


def read_past(database: Database, run_id: int) -> Sums:
    """The sums over all of the run's steps that have been removed."""
    past: Sums = defaultdict(dict)
    for row in database.query("SELECT * FROM past_scores WHERE run_id = :run", run=run_id):
        add_to(past[row["estimator"]], row["figure"], np.array([row["total"], row["weight"]]))
    return dict(past)


def hour_of(run: Mapping[str, Any], step: int) -> range:
    """The steps whose sums are kept together with this one's."""
    length = max(round(3600 / run["period_s"]), 1)
    return range(first := step - step % length, first + length)


def prune(database: Database, run: Mapping[str, Any], last: int, sums: Sums) -> None:
    """Replaces the run's oldest steps, up to `last` and within one hour, by their `sums`.

    That is one transaction, and does nothing if another process has been quicker.
    """
    key = {"run": run["run_id"], "last": last, "hour": hour_of(run, last).start}

    def execute(query: str, **more: object) -> sa.CursorResult[Any]:
        return connection.execute(sa.text(query), key | more)

    with database.writing() as connection:
        exclusively(connection)
        advance = (
            "UPDATE storage SET first_kept = :last + 1 WHERE run_id = :run AND first_kept = :k"
        )
        if not execute(advance, k=run["first_kept"]).rowcount:
            return
        merged: Sums = defaultdict(dict, {name: dict(figures) for name, figures in sums.items()})
        of_hour = "FROM past_scores WHERE run_id = :run AND first_step = :hour"
        for row in execute(f"SELECT estimator, figure, total, weight {of_hour}").all():
            add_to(merged[row.estimator], row.figure, np.array([row.total, row.weight]))
        execute(f"DELETE {of_hour}")
        rows = (
            {"estimator": name, "figure": figure, "total": float(total), "weight": float(weight)}
            for name, figures in merged.items()
            for figure, (total, weight) in figures.items()
        )
        steps = {"run_id": run["run_id"], "first_step": key["hour"], "last_step": last}
        insert(connection, (Rows("past_scores", row) for row in rows), **steps)

        old = "WHERE run_id = :run AND step <= :last"
        for table in _OF_STEPS:
            execute(f"DELETE FROM {table} {old}")
        execute(
            f"DELETE FROM link_faults {old} AND step >= :k AND kind != 'clock-offset'",
            k=run["first_kept"],
        )
        for series in packed_series(connection, run["run_id"]):
            execute(
                f"DELETE FROM packs {old} AND kind = :kind AND estimator = :estimator",
                **series._asdict(),
            )
        for name in filter(None, merged):
            its_rows = "WHERE run_id = :run AND estimator = :name AND step"
            for table in _OF_ESTIMATORS:
                execute(f"DELETE FROM {table} {its_rows} <= :last", name=name)
            latest = f"SELECT max(step) FROM learned_buses {its_rows} <= :last"  # it still holds
            execute(f"DELETE FROM learned_buses {its_rows} < ({latest})", name=name)
            execute(f"DELETE FROM learned_branches {its_rows} < ({_RELEARNED})", name=name)
