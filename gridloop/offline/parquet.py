"""Writes an exported table as Parquet, each column with the type that its name stands for."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from grid.errors import InputError, missing_extra
from grid.readers.sheet import plain_text

_TEXT = {
    *("variant", "estimator", "flag", "name", "kind", "end", "unit", "meter", "target"),
    *("time", "peak_time", "faults", "events"),
}
_WHOLE = {
    *("run_id", "seed", "step", "bus", "branch", "from_bus", "to_bus", "fault", "faulty"),
    *("peak_step", "steps_overloaded", "generator"),
}
_CELLS_AT_ONCE = 2_000_000


def write_parquet(path: Path, rows: Iterator[Sequence[object]]) -> None:
    """The first row is the header. An empty number is null, and an empty text stays empty."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(missing_extra("Parquet", "parquet")) from None
    names = [str(name) for name in next(rows)]
    kinds = [_kind(name) for name in names]
    types: dict[object, object] = {_text: pa.string(), _whole: pa.int64(), _real: pa.float64()}
    schema = pa.schema([(name, types[kind]) for name, kind in zip(names, kinds, strict=True)])
    with parquet.ParquetWriter(path, schema) as writer:
        while part := list(islice(rows, _CELLS_AT_ONCE // len(names) + 1)):
            columns = [
                list(map(kind, cells))
                for kind, cells in zip(kinds, zip(*part, strict=True), strict=True)
            ]
            writer.write_table(pa.table(columns, schema=schema))


def _kind(name: str) -> Callable[[Any], object]:
    if name in _TEXT or name.startswith("fault_"):
        return _text
    return _whole if name in _WHOLE or name.startswith("closed_") else _real


def _text(cell: Any) -> str:
    return plain_text(str(cell or ""))


def _whole(cell: Any) -> int | None:
    return None if cell in (None, "") else int(cell)


def _real(cell: Any) -> float | None:
    return None if cell in (None, "") else float(cell)
