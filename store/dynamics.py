"""A stored run's frequencies and machines."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import sqlalchemy as sa

from grid.arrays import Floats, Ints
from store.database import Database
from store.packs import LAYOUTS, Series, has_packs, read_keys, read_packs
from store.span import Span


def read_steps(
    database: Database, run_id: int, table: str, span: Span
) -> Iterator[tuple[int, Ints, Floats]]:
    """Of `true_frequencies` or `machine_states`: each step, its keys, and the numbers by key."""
    layout, series = LAYOUTS[table], Series(run_id, table)
    with database.reading() as connection:
        if has_packs(connection, series):
            keys = read_keys(connection, run_id, layout.key)
            for pack in read_packs(connection, series, span.first, span.last):
                order = np.argsort(present := keys[pack.positions])
                yield pack.step, present[order], pack.numbers[order]
            return
        query = sa.text(
            f"SELECT step, {layout.key}, {', '.join(layout.numbers)} FROM {table} "
            "WHERE run_id = :run AND step BETWEEN :first AND :last ORDER BY 1, 2"
        ).execution_options(yield_per=10_000)
        with connection.execute(query, {"run": run_id, **vars(span)}) as result:
            for step, rows in groupby(result, lambda row: row[0]):
                values = np.array([tuple(row) for row in rows], float)
                yield step, values[:, 1].astype(np.int64), values[:, 2:]


def estimated_offsets(
    database: Database, run_id: int, estimator: str, span: Span
) -> dict[int, float]:
    """By step, in Hz off the nominal frequency: that of the longest-lived island."""
    source = (
        "FROM frequencies WHERE run_id = :run AND estimator = :estimator "
        "AND step BETWEEN :first AND :last"
    )
    rows = database.query(
        f"SELECT step, offset_hz {source} "
        f"AND bus = (SELECT bus {source} GROUP BY bus ORDER BY count(*) DESC, bus LIMIT 1)",
        run=run_id,
        estimator=estimator,
        **vars(span),
    )
    return {row["step"]: row["offset_hz"] for row in rows}
