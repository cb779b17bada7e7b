"""Rows as plain columns, so that they are cheap to make, to send and to insert."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from grid.arrays import Ints

# Many rows to a statement: twice as fast as one each, and far fewer turns at Python's lock.
_VALUES_PER_STATEMENT = 3000
# From this many rows on, the values that they share are bound once, in larger statements.
_MANY_ROWS, _VALUES_OF_MANY = 500, 30_000
_SPARE_VALUES = 30  # of a statement's limit on variables, kept for the shared values
# Errors and residuals count as at most this, so that PostgreSQL can average their squares.
DIVERGED = 1e50


@dataclass(frozen=True)
class Rows:
    """Rows for one table, by column.

    Each column is a list or array, or one value for every row. NaN in an array is NULL.
    """

    table: str
    columns: Mapping[str, Any]
    # For packing, by row: its meter's position in the run, and the code of its flag or quality.
    positions: Ints | None = None
    codes: Ints | None = None


def insert(connection: sa.Connection, batch: Iterable[Rows], **common: object) -> None:
    """Inserts `batch`, with the columns in `common`, such as the run's id, added to every row."""
    merged: dict[tuple[str, ...], list[Any]] = defaultdict(list)
    for rows in batch:
        columns = {**common, **rows.columns}
        varying = {
            name: data for name, data in columns.items() if isinstance(data, list | np.ndarray)
        }
        if (
            connection.dialect.name == "sqlite"
            and len(next(iter(varying.values()), ())) >= _MANY_ROWS
        ):
            shared = {name: data for name, data in columns.items() if name not in varying}
            _insert_many(connection, rows.table, shared, varying)
        else:
            merged[rows.table, *columns] += _row_by_row(list(columns.values()))
    for (table, *names), values in merged.items():
        write = _copy if connection.dialect.name == "postgresql" else _insert_values
        write(connection, f"{table} ({', '.join(names)})", len(names), values)


def _insert_values(connection: sa.Connection, target: str, width: int, values: list[Any]) -> None:
    for rows, part in _statements(connection, width, values, _VALUES_PER_STATEMENT):
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES {rows}", tuple(part))


def _insert_many(
    connection: sa.Connection, table: str, shared: dict[str, Any], varying: dict[str, Any]
) -> None:
    """The values that all rows share are handed over once."""
    names, values = ", ".join([*shared, *varying]), _row_by_row(list(varying.values()))
    for rows, part in _statements(connection, len(varying), values, _VALUES_OF_MANY):
        query = f"INSERT INTO {table} ({names}) SELECT {'?, ' * len(shared)} * FROM (VALUES {rows})"
        connection.exec_driver_sql(query, (*shared.values(), *part))


def _statements(
    connection: sa.Connection, width: int, values: list[Any], most: int
) -> Iterator[tuple[str, list[Any]]]:
    """Splits `values` into statements of whole rows: the placeholders and values of each."""
    allowed = connection.connection.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)  # 999 until 3.32
    row, stride = f"({','.join('?' * width)})", min(most, allowed - _SPARE_VALUES) // width * width
    for first in range(0, len(values), stride):
        part = values[first : first + stride]
        yield ",".join([row] * (len(part) // width)), part


def _copy(connection: sa.Connection, target: str, width: int, values: list[Any]) -> None:
    import psycopg

    if not values:
        return
    try:
        cursor: Any = connection.connection.cursor()
        with cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in zip(*[iter(values)] * width, strict=True):
                copy.write_row(row)
    except psycopg.Error as error:
        raise DBAPIError(None, None, error) from None


def _row_by_row(columns: list[Any]) -> list[Any]:
    count = next((len(c) for c in columns if isinstance(c, list | np.ndarray)), 1)
    values: list[Any] = [None] * (count * len(columns))
    for position, column in enumerate(columns):
        if isinstance(column, np.ndarray):
            if column.dtype.kind == "f" and (missing := np.isnan(column)).any():
                column = np.where(missing, np.array(None), column)
            column = column.tolist()
        values[position :: len(columns)] = column if isinstance(column, list) else [column] * count
    return values
