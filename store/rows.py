"""Rows as plain columns, so that they are cheap to make, to send and to insert."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

# Many rows to a statement: twice as fast as one each, and far fewer turns at Python's lock.
_VALUES_PER_STATEMENT = 3000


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
        head = f"INSERT INTO {table} ({', '.join(names)}) VALUES "
        row = f"({','.join('?' * len(names))})"
        stride = _VALUES_PER_STATEMENT // len(names) * len(names)
        for first in range(0, len(values), stride):
            part = tuple(values[first : first + stride])
            connection.exec_driver_sql(head + ",".join([row] * (len(part) // len(names))), part)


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
