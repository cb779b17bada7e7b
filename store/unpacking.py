"""Fills the tables of rows from a run's packs.

A series is unpacked in order, a whole step at a time, so its last row says how far that has got.
Nothing else has to be right after a kill, and any number of processes may do it at once.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sqlalchemy as sa

from store.database import Database, exclusively
from store.packs import LAYOUTS, Pack, Series, read_keys, read_packs
from store.rows import Rows, insert

_ROWS_A_TRANSACTION = 200_000  # a fraction of a second, for which other writers must wait


class Unpacker:
    """Turns one run's packs into rows."""

    def __init__(self, run_id: int) -> None:
        self._run_id = run_id
        self._keys: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def unpack(self, connection: sa.Connection, series: Series, rows: int) -> int | None:
        """Unpacks the next steps, of about `rows` rows. Returns the last step, or None if done."""
        exclusively(connection)
        where = "run_id = :run_id" + " AND estimator = :estimator" * bool(series.estimator)
        query = f"SELECT coalesce(max(step), -1) FROM {series.kind} WHERE {where}"
        first = connection.execute(sa.text(query), series._asdict()).scalar_one() + 1
        most = max(rows // len(self._keys_of(connection, series)[0]), 1)
        while packs := list(read_packs(connection, series, first, most=most)):
            if batch := [self.rows(connection, series, p) for p in packs if len(p.positions)]:
                insert(connection, batch, run_id=self._run_id)
                return packs[-1].step
            first = packs[-1].step + 1
        return None

    def rows(self, connection: sa.Connection, series: Series, pack: Pack) -> Rows:
        """A pack's rows, sorted by the table's key, which makes inserts three times as fast."""
        layout, (keys, rank) = LAYOUTS[series.kind], self._keys_of(connection, series)
        order = np.argsort(rank[pack.positions], kind="stable")
        columns: dict[str, object] = {"estimator": series.estimator} if series.estimator else {}
        columns |= {"step": pack.step, layout.key: keys[pack.positions[order]]}
        columns |= dict(zip(layout.numbers, pack.numbers[order].T, strict=True))
        if layout.label is not None:
            alike = len(pack.codes) and (pack.codes == pack.codes[0]).all()
            codes = pack.codes[0] if alike else pack.codes[order]
            columns[layout.label] = np.array(layout.labels, object)[codes - 1]
        return Rows(series.kind, columns)

    def _keys_of(self, connection: sa.Connection, series: Series) -> tuple[np.ndarray, np.ndarray]:
        if (key := LAYOUTS[series.kind].key) not in self._keys:
            keys = read_keys(connection, self._run_id, key)
            self._keys[key] = keys, np.argsort(np.argsort(keys))
        return self._keys[key]


def packed_series(connection: sa.Connection, run_id: int) -> list[Series]:
    query = sa.text("SELECT DISTINCT kind, estimator FROM packs WHERE run_id = :run ORDER BY 1, 2")
    return [Series(run_id, *row) for row in connection.execute(query, {"run": run_id})]


def packed_rows(connection: sa.Connection, run_id: int, table: str) -> Iterator[Rows]:
    """What unpacking would put into that table."""
    unpacker = Unpacker(run_id)
    for series in packed_series(connection, run_id):
        for pack in list(read_packs(connection, series)) if series.kind == table else ():
            yield unpacker.rows(connection, series, pack)


def mark_behind(connection: sa.Connection, run_id: int) -> None:
    query = sa.text("UPDATE storage SET behind = 1 WHERE run_id = :run AND behind = 0")
    connection.execute(query, {"run": run_id})


def runs_behind(database: Database) -> list[int]:
    """The runs that have ended before all their rows were filled in."""
    query = (
        "SELECT s.run_id FROM storage s JOIN runs r ON r.run_id = s.run_id "
        "WHERE behind = 1 AND status != 'running' ORDER BY 1"
    )
    return [row["run_id"] for row in database.query(query)]


def unpack_runs(
    database: Database, run_ids: Sequence[int], on_share: Callable[[float], None] = lambda _: None
) -> None:
    for position, run_id in enumerate(run_ids):
        key = {"run": run_id}
        with database.writing() as connection:
            wanted = "UPDATE storage SET form = 'rows', behind = packed WHERE run_id = :run"
            connection.execute(sa.text(wanted), key)
            every = packed_series(connection, run_id)
        bounds = "SELECT min(step) AS first, max(step) AS last FROM packs WHERE run_id = :run"
        (steps,), unpacker = database.query(bounds, **key), Unpacker(run_id)
        for count, series in enumerate(every):
            step: int | None = steps["first"]
            while step is not None and step <= steps["last"]:
                share = (step - steps["first"]) / (steps["last"] + 1 - steps["first"])
                on_share((position + (count + share) / len(every)) / len(run_ids))
                with database.writing() as connection:
                    step = unpacker.unpack(connection, series, _ROWS_A_TRANSACTION)
        with database.writing() as connection:  # with what has come meanwhile
            exclusively(connection)
            for series in packed_series(connection, run_id):
                while unpacker.unpack(connection, series, _ROWS_A_TRANSACTION) is not None:
                    pass
            connection.execute(sa.text("UPDATE storage SET behind = 0 WHERE run_id = :run"), key)
