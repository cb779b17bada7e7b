"""A stored run's meters and scans, as the estimators got them."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa

from grid.case import Topology
from grid.meters import Meter
from grid.scan import Scan
from store.database import Database


def read_meters(database: Database, run_id: int) -> list[Meter]:
    rows = database.query("SELECT * FROM meters WHERE run_id = :run ORDER BY position", run=run_id)
    return [
        Meter(r["kind"], r["sigma"], r["bus"], r["branch"], r["branch_end"], r["meter"])
        for r in rows
    ]


def case_topology(database: Database, case_hash: str) -> Topology:
    rows = database.query(
        "SELECT * FROM branches WHERE case_hash = :hash ORDER BY branch", hash=case_hash
    )
    return Topology(np.array([bool(r["closed"]) for r in rows]), np.array([r["tap"] for r in rows]))


def topologies(database: Database, run_id: int, base: Topology) -> dict[int, Topology]:
    """By step, at each change that the estimator heard of."""
    rows = database.query("SELECT * FROM switching WHERE run_id = :run ORDER BY step", run=run_id)
    found = {}
    for step, changes in groupby(rows, lambda row: row["step"]):
        found[step] = base = Topology(base.closed.copy(), base.tap.copy())
        for row in changes:
            base.closed[row["branch"] - 1], base.tap[row["branch"] - 1] = row["closed"], row["tap"]
    return found


def last_scan(database: Database, run_id: int) -> int:
    """-1 if there is none."""
    query = "SELECT coalesce(max(step), -1) AS step FROM scans WHERE run_id = :run"
    return database.query(query, run=run_id)[0]["step"]


def read_scans(
    database: Database, run: dict[str, Any], meters: list[Meter], base: Topology
) -> Iterator[Scan]:
    position = {meter.name: index for index, meter in enumerate(meters)}
    changes = topologies(database, run["run_id"], base)
    query = sa.text(
        "SELECT s.step, m.meter, m.value FROM scans s "
        "LEFT JOIN measurements m ON m.run_id = s.run_id AND m.step = s.step "
        "WHERE s.run_id = :run_id AND s.skipped = 0 ORDER BY s.step"
    )
    with database.reading() as connection:
        rows = connection.execution_options(yield_per=10_000).execute(query, run)
        for step, readings in groupby(rows, lambda row: row[0]):
            values, base = np.full(len(meters), np.nan), changes.get(step, base)
            for _, meter, value in readings:
                if value is not None:
                    values[position[meter]] = value
            yield Scan(step, values, base)
