"""A stored run's grid and voltages as arrays, with buses in the order of their numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa

from grid.arrays import Bools, Complexes, Floats, Ints
from store.database import Database
from store.packs import LAYOUTS, Series, has_packs, read_keys, read_packs
from store.span import Span

EXTERNAL = "external"  # the path of estimates that were made elsewhere
FELL_BACK = "path IN ('ekf', 'held') AND reason IS NOT NULL"  # as a condition on `solves`
_ROWS_AT_ONCE = 250_000  # bounds the memory that reading a long run takes


@dataclass(frozen=True, eq=False)
class StoredGrid:
    """A case's buses and branches, as far as the tables `buses` and `branches` have them."""

    numbers: Ints
    names: list[str]
    ends: Ints  # by branch: the positions of its two buses
    closed: Ints


def read_grid(database: Database, case_hash: str) -> StoredGrid:
    where = "WHERE case_hash = :hash ORDER BY 1"
    buses = database.query(f"SELECT bus, name FROM buses {where}", hash=case_hash)
    numbers = np.array([bus["bus"] for bus in buses], np.int64)
    with database.reading() as connection:
        query = f"SELECT branch, from_bus, to_bus, closed FROM branches {where}"
        branches = _array(connection, query, 4, hash=case_hash).astype(np.int64)
    names = [bus["name"] or "" for bus in buses]
    return StoredGrid(numbers, names, np.searchsorted(numbers, branches[:, 1:3]), branches[:, 3])


def stored_steps(database: Database, run_id: int, span: Span) -> Ints:
    """The steps with scans or estimates. Where the simulator ran alone, those with a truth."""
    in_span = "run_id = :run AND step BETWEEN :first AND :last"
    added = f"UNION SELECT step FROM solves WHERE path = '{EXTERNAL}' AND {in_span}"
    with database.reading() as connection:
        for source in (f"scans WHERE skipped = 0 AND {in_span} {added}", f"ticks WHERE {in_span}"):
            query = f"SELECT step FROM {source} ORDER BY step"
            if len(steps := _array(connection, query, 1, run=run_id, **vars(span))):
                break
    return steps.ravel().astype(np.int64)


def newest_step(database: Database, run_id: int) -> int:
    """The last step with a scan, or else with a truth, or else -1."""
    last = "(SELECT max(step) FROM {} WHERE run_id = :run)"
    query = f"SELECT coalesce({last.format('scans')}, {last.format('ticks')}, -1) AS step"
    return int(database.query(query, run=run_id)[0]["step"])


def in_parts(steps: Ints, n_bus: int) -> Iterator[slice]:
    """Stretches of `steps` that are small enough to read at once."""
    stride = max(_ROWS_AT_ONCE // n_bus, 1)
    return (slice(first, first + stride) for first in range(0, len(steps), stride))


def read_voltages(
    database: Database,
    run_id: int,
    estimator: str | None,
    steps: Ints,
    numbers: Ints,
    table: str = "estimates",
) -> Complexes:
    """By step and bus; NaN where nothing is stored. Without an estimator, the truth."""
    kind = "truth" if estimator is None else table
    source = "truth WHERE" if estimator is None else f"{table} WHERE estimator = :estimator AND"
    rest = f"FROM {source} run_id = :run AND step BETWEEN :first AND :last ORDER BY step, bus"
    given = {"estimator": estimator, "run": run_id, "first": int(steps[0]), "last": int(steps[-1])}
    with database.reading() as connection:
        if has_packs(connection, series := Series(run_id, kind, estimator or "")):
            return _from_packs(connection, series, steps, numbers).view(complex)[..., 0]
        if steps[-1] - steps[0] < len(steps):  # without gaps, a full count places every row
            values = _array(connection, f"SELECT v_re, v_im {rest}", 2, **given)
            if len(values) == len(steps) * len(numbers):
                return values.view(complex).reshape(len(steps), -1)
        rows = _array(connection, f"SELECT step, bus, v_re, v_im {rest}", 4, **given)
    return _placed(rows, steps, numbers).view(complex)[..., 0]


def read_all(
    database: Database, run_id: int, estimators: Sequence[str], steps: Ints, numbers: Ints
) -> Complexes:
    """By series, the truth first, then by step and bus."""
    return np.array(
        [read_voltages(database, run_id, name, steps, numbers) for name in (None, *estimators)]
    )


def read_error_bars(
    database: Database, run_id: int, estimator: str, steps: Ints, numbers: Ints
) -> Floats:
    """By step and bus: the σ of the magnitude and of the angle. NaN where none is stored."""
    query = (
        "SELECT step, bus, coalesce(sigma_vm, -1), coalesce(sigma_va, -1) FROM error_bars "
        "WHERE run_id = :run AND estimator = :estimator AND step BETWEEN :first AND :last"
    )
    span = {"first": int(steps[0]), "last": int(steps[-1])}
    with database.reading() as connection:
        if has_packs(connection, series := Series(run_id, "error_bars", estimator)):
            return _from_packs(connection, series, steps, numbers)
        found = _placed(
            _array(connection, query, 4, run=run_id, estimator=estimator, **span), steps, numbers
        )
    return np.where(found < 0, np.nan, found)


def read_readings(
    database: Database, run_id: int, meter: str, position: int, steps: Ints
) -> Floats:
    """Of one meter, by step. NaN where the estimator received none."""
    found = dict.fromkeys(steps.tolist(), np.nan)
    query = (
        "SELECT step, value FROM measurements WHERE run_id = :run AND meter = :meter "
        f"AND value IS NOT NULL AND step IN ({', '.join(map(str, found))})"
    )
    with database.reading() as connection:
        if has_packs(connection, series := Series(run_id, "measurements")):
            for pack in read_packs(connection, series, int(steps[0]), int(steps[-1])):
                found[pack.step] = next(iter(pack.numbers[pack.positions == position, 0]), np.nan)
        else:
            found |= dict(_array(connection, query, 2, run=run_id, meter=meter).tolist())
    return np.array([found[step] for step in steps.tolist()])


def fallback_steps(database: Database, run_id: int, estimator: str, first: int = 0) -> Ints:
    query = (
        "SELECT step FROM solves WHERE run_id = :run AND estimator = :estimator "
        f"AND {FELL_BACK} AND step >= :first"
    )
    with database.reading() as connection:
        found = _array(connection, query, 1, run=run_id, estimator=estimator, first=first)
    return found.ravel().astype(np.int64)


def _from_packs(connection: sa.Connection, series: Series, steps: Ints, numbers: Ints) -> Floats:
    places = np.searchsorted(numbers, read_keys(connection, series.run_id, "bus"))
    found = np.full((len(steps), len(numbers), 2), np.nan)
    for pack in read_packs(connection, series, int(steps[0]), int(steps[-1])):
        if steps[row := np.searchsorted(steps, pack.step)] == pack.step:
            found[row, places[pack.positions]] = pack.numbers
    return found


def _placed(rows: Floats, steps: Ints, numbers: Ints) -> Floats:
    """Rows of a step, a bus and two numbers, as those numbers by step and bus."""
    rows = rows[np.isin(rows[:, 0], steps) & np.isin(rows[:, 1], numbers)]
    found = np.full((len(steps), len(numbers), 2), np.nan)
    found[np.searchsorted(steps, rows[:, 0]), np.searchsorted(numbers, rows[:, 1])] = rows[:, 2:]
    return found


def read_times(database: Database, run_id: int, estimator: str, steps: Ints) -> Floats:
    """By step: the solve time and, in real time, the latency, both in ms."""
    query = (
        "SELECT step, coalesce(solve_ms, -1), coalesce(latency_ms, -1) FROM solves "
        "WHERE run_id = :run AND estimator = :estimator AND step BETWEEN :first AND :last"
    )
    span = {"first": int(steps[0]), "last": int(steps[-1])}
    with database.reading() as connection:
        rows = _array(connection, query, 3, run=run_id, estimator=estimator, **span)
    times = np.full((len(steps), 2), np.nan)
    times[np.searchsorted(steps, rows[:, 0])] = np.where(rows[:, 1:] < 0, np.nan, rows[:, 1:])
    return times


def _array(connection: sa.Connection, query: str, width: int, **parameters: object) -> Floats:
    """Straight from the driver's cursor, which spares an object for each of millions of rows."""
    with connection.execute(sa.text(query), parameters) as result:
        cursor: Any = result.cursor
        return np.fromiter(chain.from_iterable(cursor.fetchall()), float).reshape(-1, width)


def voltages_in_parts(
    database: Database, run_id: int, estimator: str | None, numbers: Ints
) -> Iterator[tuple[Ints, Complexes]]:
    """The steps that have any, and by step the voltages of the buses with these numbers."""
    source = "ticks WHERE" if estimator is None else "solves WHERE estimator = :estimator AND"
    with database.reading() as connection:
        query = f"SELECT step FROM {source} run_id = :run ORDER BY step"
        steps = (
            _array(connection, query, 1, run=run_id, estimator=estimator).ravel().astype(np.int64)
        )
    ordered = np.sort(numbers)
    for part in in_parts(steps, len(numbers)):
        voltages = read_voltages(database, run_id, estimator, steps[part], ordered)
        yield steps[part], voltages[:, np.searchsorted(ordered, numbers)]


def has_truth(database: Database, run_id: int) -> bool:
    query = sa.text("SELECT 1 FROM truth WHERE run_id = :run LIMIT 1")
    with database.reading() as connection:
        in_rows = connection.scalar(query, {"run": run_id})
        return bool(in_rows) or has_packs(connection, Series(run_id, "truth"))


def read_flags(
    database: Database, run_id: int, estimator: str, steps: Ints
) -> dict[tuple[int, int], str]:
    """The estimates' flags by step and bus number, where they have one."""
    with database.reading() as connection:
        if has_packs(connection, series := Series(run_id, "estimates", estimator)):
            numbers, flags = read_keys(connection, run_id, "bus"), LAYOUTS["estimates"].labels
            return {
                (pack.step, int(numbers[pack.positions[row]])): str(flags[pack.codes[row] - 1])
                for pack in read_packs(connection, series, int(steps[0]), int(steps[-1]))
                for row in np.flatnonzero(pack.codes > 1)
            }
    rows = database.query(
        "SELECT step, bus, flag FROM estimates WHERE run_id = :run AND estimator = :estimator "
        "AND step BETWEEN :first AND :last AND flag IS NOT NULL",
        **{"run": run_id, "estimator": estimator, "first": int(steps[0]), "last": int(steps[-1])},
    )
    return {(row["step"], row["bus"]): row["flag"] for row in rows}


def read_unobserved(
    database: Database, run_id: int, estimator: str, steps: Ints, numbers: Ints
) -> Bools:
    """Which buses are flagged unobserved: by step, and by bus in the order of `numbers`."""
    found, first, last = np.zeros((len(steps), len(numbers)), bool), int(steps[0]), int(steps[-1])
    with database.reading() as connection:
        if has_packs(connection, series := Series(run_id, "estimates", estimator)):
            keys = read_keys(connection, run_id, "bus")
            code = LAYOUTS["estimates"].code_of("unobserved")
            flagged = {
                pack.step: np.isin(numbers, keys[pack.positions[pack.codes == code]])
                for pack in read_packs(connection, series, first, last)
            }
        else:  # one row a step, since a log may have millions of such flags
            listing = "group_concat" if connection.dialect.name == "sqlite" else "string_agg"
            query = sa.text(
                f"SELECT step, {listing}(CAST(bus AS TEXT), ' ') FROM estimates "
                "WHERE run_id = :run_id AND estimator = :estimator "
                "AND step BETWEEN :first AND :last AND flag = 'unobserved' GROUP BY step"
            )
            rows = connection.execute(query, series._asdict() | {"first": first, "last": last})
            mask = cache(lambda buses: np.isin(numbers, np.array(buses.split(), np.int64)))
            flagged = {step: mask(buses) for step, buses in rows}
    for row, step in enumerate(steps.tolist()):
        found[row] = flagged.get(step, False)
    return found
