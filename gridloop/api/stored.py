"""A stored run as arrays and tables."""

import os
from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sqlalchemy as sa

from grid.arrays import Complexes, Floats, Ints
from grid.errors import InputError, expect, nearest
from grid.meters import Meter
from gridloop.commands.options import DEFAULT_DB
from gridloop.commands.unpack import catch_up
from gridloop.scoring.summary import summarise_run
from store import history, series
from store.database import Database
from store.packs import LAYOUTS
from store.runs import estimators_of, find_run
from store.span import Span
from store.unpacking import packed_rows

if TYPE_CHECKING:
    import pandas

# A table's rows of a run are selected by the first of these columns that it has.
_RUN_FILTERS = {
    "run_id": "= :run",
    "case_hash": "IN (SELECT case_hash FROM runs WHERE run_id = :run)",
    "model_hash": "IN (SELECT model_hash FROM models WHERE run_id = :run)",
    "campaign_id": "IN (SELECT campaign_id FROM campaign_runs WHERE run_id = :run)",
}


def load_run(db: str | os.PathLike[str] = DEFAULT_DB, run_id: int | None = None) -> "Run":
    """Opens a stored run, by default the newest."""
    expect(db, str | os.PathLike, "db", "a path or a URL")
    expect(run_id, Integral | None, "run_id", "a whole number")
    with Database(target := os.fspath(db)) as database:
        catch_up(database)
        row = find_run(database, None if run_id is None else int(run_id))
        if database.engine.dialect.name == "sqlite":  # so that it survives a change of folder
            target = str(Path(database.label).expanduser().absolute())
    return Run(target, row)


class Run:
    """A stored run. Each attribute is read from the database when it is first used.

    Row k of an array is step k, and NaN marks what is absent.
    """

    def __init__(self, db: str, row: Mapping[str, Any]) -> None:
        self._db, self._row = db, dict(row)
        self.run_id: int = row["run_id"]
        self.scenario: str = row["scenario"]
        self.seed: int = row["seed"]
        self.status: str = row["status"]

    def __repr__(self) -> str:
        return f"<gridloop.Run {self.run_id}: {self.scenario}, seed {self.seed}, {self.status}>"

    @cached_property
    def scores(self) -> dict[str, float]:
        """The RMSE by estimator, the lowest first. One that always fell back is left out."""
        if self._row["packed"] or self._row["keep_steps"]:
            rows = self.summary()["scores"]
            return {row["estimator"]: row["rmse"] for row in rows if row["rmse"] is not None}
        with Database(self._db) as database:
            query = (
                "SELECT estimator, rmse FROM scores WHERE run_id = :run ORDER BY rmse, estimator"
            )
            return {row["estimator"]: row["rmse"] for row in database.query(query, run=self.run_id)}

    def summary(self, from_step: int | None = None, to_step: int | None = None) -> dict[str, Any]:
        """What `gridloop score --json` prints, the shares of fallbacks included."""
        for name, value in (("from_step", from_step), ("to_step", to_step)):
            expect(value, Integral | None, name, "a whole number")
        with Database(self._db) as database:
            return summarise_run(
                database, find_run(database, self.run_id), Span.of(from_step, to_step)
            )

    @cached_property
    def buses(self) -> Ints:
        """The numbers of the columns of `truth` and `estimates`: the case's buses, in its order."""
        query = "SELECT bus FROM buses WHERE case_hash = :hash ORDER BY position"
        with Database(self._db) as database:
            return np.array(
                [row["bus"] for row in database.query(query, hash=self._row["case_hash"])]
            )

    @cached_property
    def meters(self) -> tuple[Meter, ...]:
        """The columns of `readings`."""
        with Database(self._db) as database:
            return tuple(history.read_meters(database, self.run_id))

    @cached_property
    def truth(self) -> Complexes:
        """Per-unit voltages, steps by buses. It is 0 at a dead bus."""
        return self._voltages(None)

    @cached_property
    def estimates(self) -> dict[str, Complexes]:
        """By estimator, each like `truth`."""
        with Database(self._db) as database:
            names = estimators_of(database, self.run_id)
        return {name: self._voltages(name) for name in names}

    @cached_property
    def readings(self) -> Floats:
        """Per-unit and radians, steps by meters."""
        found = np.full((self._length, len(self.meters)), np.nan)
        with Database(self._db) as database:
            base = history.case_topology(database, self._row["case_hash"])
            for scan in history.read_scans(database, self._row, list(self.meters), base):
                found[scan.step : scan.step + 1] = scan.values
        return found

    def table(self, name: str) -> "pandas.DataFrame":
        """This run's rows of any table or view."""
        import pandas

        expect(name, str, "name", 'that of a table or view, such as "alarms"')
        with Database(self._db) as database, database.reading() as connection:
            inspector = sa.inspect(connection)
            run = find_run(database, self.run_id)
            packed_only = run["form"] == "packed" or run["behind"]
            known = sorted([*inspector.get_table_names(), *inspector.get_view_names()])
            if name not in known:
                raise InputError(f"there is no table {name!r}; {nearest(name, known)}")
            columns = [column["name"] for column in inspector.get_columns(name)]
            where = next(
                (f"{key} {condition}" for key, condition in _RUN_FILTERS.items() if key in columns),
                "1 = 1",
            )
            query = sa.select(sa.text("*")).select_from(sa.table(name)).where(sa.text(where))
            if packed_only and name.endswith("scores") and name != "past_scores":
                cause = (
                    "this run is only packed; use `scores` or `summary`, or run `gridloop unpack`"
                )
                raise InputError(cause, name)
            rows = connection.execute(query, {"run": self.run_id}).all()
            parts = [pandas.DataFrame(rows, columns=columns)]
            if packed_only and name in LAYOUTS:
                found = packed_rows(connection, self.run_id, name)
                packed = [
                    pandas.DataFrame({"run_id": self.run_id, **pack.columns}) for pack in found
                ]
                key = [
                    column
                    for column in ("estimator", "step", LAYOUTS[name].key)
                    if column in columns
                ]
                if parts := [part for part in parts + packed if len(part)]:
                    whole = pandas.concat(parts).drop_duplicates(key, ignore_index=True)
                    return whole[columns]
        return pandas.DataFrame(rows, columns=columns)

    @cached_property
    def _length(self) -> int:
        """Up to the last step that is stored."""
        query = "SELECT coalesce(max(step), -1) AS step FROM ticks WHERE run_id = :run"
        with Database(self._db) as database:
            ticked = database.query(query, run=self.run_id)[0]["step"]
            return int(max(ticked, history.last_scan(database, self.run_id))) + 1

    def _voltages(self, estimator: str | None) -> Complexes:
        found = np.full((self._length, len(self.buses)), complex(np.nan, np.nan))
        with Database(self._db) as database:
            for steps, voltages in series.voltages_in_parts(
                database, self.run_id, estimator, self.buses
            ):
                found[steps[steps < len(found)]] = voltages[steps < len(found)]
        return found
