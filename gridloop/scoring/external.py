"""Keeps estimates that were made elsewhere with a run, so that they are scored like any other."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Case
from grid.errors import InputError, located
from grid.meters import ANGLE_KINDS
from grid.network import find_islands
from grid.paths import with_home
from grid.readers.estimates import EstimateTable, read_estimates
from grid.readers.logs.clock import find_zone, in_zone
from grid.readers.times import format_time
from gridloop.scoring.units import check_units
from store import history, series
from store.database import Database, exclusively
from store.rows import Rows, insert

logger = logging.getLogger(__name__)

_TABLES = ("estimates", "solves", "error_bars")


@dataclass(frozen=True)
class Addition:
    """One `--add NAME=FILE`."""

    name: str
    file: Path

    @classmethod
    def parse(cls, text: str) -> "Addition":
        name, equals, file = (part.strip() for part in text.partition("="))
        if not (equals and file and 0 < len(name) <= 100) or name == "truth":
            raise InputError("write it as NAME=FILE, such as vendor=estimates.csv", f"--add {text}")
        return cls(name, with_home(file))


def add_estimates(
    database: Database,
    run: Mapping[str, Any],
    case: Case,
    additions: list[Addition],
    replace: bool,
    timezone: str | None,
    date_order: str | None,
) -> None:
    """Stores all the additions, or none if one is refused."""
    run_id = run["run_id"]
    if not series.has_truth(database, run_id):
        raise InputError(f"run {run_id} was not simulated, so it has no truth", database.label)
    if len({addition.name for addition in additions}) < len(additions):
        raise InputError("two of them have the same name", "--add")
    batches = {}
    for addition in additions:
        with located(addition.file):
            table = read_estimates(addition.file, case)
            steps = _steps_of(table, database, run, timezone, date_order)
            batches[addition.name] = _Importer(database, run_id, case, addition).rows(table, steps)
    with database.writing() as connection:
        exclusively(connection)
        for name, batch in batches.items():
            key, where = {"run": run_id, "name": name}, "WHERE run_id = :run AND estimator = :name"
            path = connection.scalar(sa.text(f"SELECT path FROM solves {where} LIMIT 1"), key)
            if path is not None and not (replace and path == series.EXTERNAL):
                mend = "choose another name" + ", or give --replace" * (path == series.EXTERNAL)
                raise InputError(f"run {run_id} has an estimator {name!r}; {mend}", "--add")
            for table_name in _TABLES:
                connection.execute(sa.text(f"DELETE FROM {table_name} {where}"), key)
            for rows in batch:
                insert(connection, [rows], run_id=run_id, estimator=name)


def _steps_of(
    table: EstimateTable,
    database: Database,
    run: Mapping[str, Any],
    timezone: str | None,
    date_order: str | None,
) -> Ints:
    """By row. A time belongs to the step nearest to it. One without a date counts from step 0."""
    known, basis = history.scan_times(database, run, always=True)
    steps = np.array(sorted(known))
    if table.stamps.has_steps:
        found = table.stamps.steps
        outside, span = ~np.isin(found, steps), f"has the steps {steps[0]} to {steps[-1]}"
    else:
        zone = None if timezone is None else find_zone(timezone)
        given = table.stamps.times(date_order, zone)
        times = np.array([known[step] for step in steps])
        seconds = given.seconds + times[0] * (given.basis == "undated")
        if zone is not None and given.basis == "local":
            seconds = in_zone(seconds, zone, fold=0)
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, seconds)
        found, outside = steps[nearest], np.abs(times[nearest] - seconds) > run["period_s"] / 2
        span = f"lasts from {format_time(times[0], basis)} to {format_time(times[-1], basis)}"
    if outside.any():
        line = table.lines[np.argmax(outside[table.stamp])]
        raise InputError(f"this is outside run {run['run_id']}, which {span}", place=f"line {line}")
    return found[table.stamp]


class _Importer:
    """Checks a file's estimates against the run's truth, and turns them into rows."""

    def __init__(self, database: Database, run_id: int, case: Case, addition: Addition) -> None:
        self._database, self._run_id, self._case, self._file = database, run_id, case, addition.file

    def rows(self, table: EstimateTable, step_of: Ints) -> list[Rows]:
        """A step that lacks a live bus is skipped, since leaving out hard ones would flatter it."""
        case, numbers = self._case, self._case.buses.number
        steps, row_of = np.unique(step_of, return_inverse=True)
        v = self._by_step_and_bus(table, row_of, len(steps))
        ordered = np.sort(numbers)
        truth = series.read_voltages(self._database, self._run_id, None, steps, ordered)
        truth = truth[:, np.searchsorted(ordered, numbers)]
        lacking = np.isnan(v) & (truth != 0) & ~case.buses.added
        if (partial := lacking.any(axis=1)).all():
            worst = numbers[lacking.sum(axis=0).argmax()]
            raise InputError(f"no step has every live bus; bus {worst} is lacking most")
        if partial.any():
            words = "%s: steps that lack a bus count as skipped (%d in all, the first is step %d)"
            logger.warning(words, self._file, partial.sum(), steps[partial][0])
        kept: Bools = ~np.isnan(v) & ~partial[:, None]
        angles = np.full(v.shape, np.nan)
        angles[row_of, table.bus] = table.angle
        check_units(self._file, v, angles, truth, kept & (truth != 0))
        v = self._aligned(steps, v, truth)
        at, bus = np.nonzero(kept)
        place = {"step": steps[at], "bus": numbers[bus]}
        rows = [
            Rows("solves", {"step": steps[~partial], "path": series.EXTERNAL}),
            Rows("estimates", place | {"v_re": v[kept].real, "v_im": v[kept].imag}),
        ]
        if table.sigmas is not None:
            bars: Floats = np.full((2, *v.shape), np.nan)
            bars[:, row_of, table.bus] = table.sigmas
            rows.append(
                Rows("error_bars", place | {"sigma_vm": bars[0][kept], "sigma_va": bars[1][kept]})
            )
        return rows

    def _by_step_and_bus(self, table: EstimateTable, row_of: Ints, count: int) -> Complexes:
        """Joined busbars give one bus several rows, which should agree."""
        v = np.full((count, self._case.n_bus), complex(np.nan, np.nan))
        given = ~np.isnan(table.voltage)
        v[row_of[given], table.bus[given]] = table.voltage[given]
        if (differs := given & ~np.isclose(v[row_of, table.bus], table.voltage, 1e-6)).any():
            bus = self._case.buses.number[table.bus[differs.argmax()]]
            cause = f"bus {bus} has another voltage at the same step in a later row"
            raise InputError(cause, place=f"line {table.lines[differs.argmax()]}")
        return v

    def _aligned(self, steps: Ints, v: Complexes, truth: Complexes) -> Complexes:
        """Without angle meters, each island is rotated so that its reference has the true angle."""
        if any(m.kind in ANGLE_KINDS for m in history.read_meters(self._database, self._run_id)):
            return v
        networks = history.Networks(self._database, self._run_id, None, self._case)
        for part, _, topology in networks.stretches(steps.tolist()):
            islands = find_islands(self._case, topology)
            at = islands.reference[islands.label]
            rotation = np.nan_to_num(np.angle(truth[part][:, at]) - np.angle(v[part][:, at]))
            v[part] *= np.exp(1j * rotation * islands.live)
        return v
