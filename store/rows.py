"""Rows as plain columns, so that they are cheap to make, to send and to insert."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

# Many rows to a statement: twice as fast as one each, and far fewer turns at Python's lock.
_VALUES_PER_STATEMENT = 3000
# Errors and residuals count as at most this, so that PostgreSQL can average their squares.
DIVERGED = 1e50


@dataclass(frozen=True)
class Rows:
    """Each column is a list or array, or one value for every row. NaN in an array is NULL."""

    table: str
    columns: Mapping[str, Any]


def insert(connection: sa.Connection, batch: Iterable[Rows], **common: object) -> None:
    """Inserts `batch`, with the columns in `common`, such as the run's id, added to every row."""
    merged: dict[tuple[str, ...], list[Any]] = defaultdict(list)
    for rows in batch:
        columns = {**common, **rows.columns}
        merged[rows.table, *columns] += _row_by_row(list(columns.values()))
    for (table, *names), values in merged.items():
        write = _copy if connection.dialect.name == "postgresql" else _insert_values
        write(connection, f"{table} ({', '.join(names)})", len(names), values)


def _insert_values(connection: sa.Connection, target: str, width: int, values: list[Any]) -> None:
    allowed = connection.connection.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)  # 999 until 3.32
    row, stride = f"({','.join('?' * width)})", min(_VALUES_PER_STATEMENT, allowed) // width * width
    for first in range(0, len(values), stride):
        part = tuple(values[first : first + stride])
        rows = ",".join([row] * (len(part) // width))
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES {rows}", part)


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
