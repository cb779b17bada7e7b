"""A step's voltages or readings as one row of `packs`, in place of a row for each bus or meter.

`codes` is a byte for each bus or meter in the order of their `position`, compressed by zlib. 0
means no row, and k the k-th of the table's labels. `numbers` has the other columns of each row in
turn, as little-endian float64 with NaN for NULL.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from grid.arrays import Floats, Ints
from store.rows import Rows, insert

LAST_STEP = 2**31 - 1  # the largest that a step column holds
_OF_SERIES = "run_id = :run_id AND kind = :kind AND estimator = :estimator"


@dataclass(frozen=True)
class Layout:
    """Which columns of a table go where in its packs."""

    key: str  # "bus", "meter" or "generator"
    numbers: tuple[str, ...]
    label: str | None = None  # the column that the codes stand for
    labels: tuple[str | None, ...] = (None,)

    def code_of(self, label: str) -> int:
        return self.labels.index(label) + 1


LAYOUTS = {
    "truth": Layout("bus", ("v_re", "v_im")),
    "estimates": Layout("bus", ("v_re", "v_im"), "flag", (None, "unobserved", "dead")),
    "smoothed": Layout("bus", ("v_re", "v_im")),
    "error_bars": Layout("bus", ("sigma_vm", "sigma_va")),
    "measurements": Layout(
        "meter", ("value",), "quality", ("good", "invalid", "stale", "missing", "held")
    ),
    "residuals": Layout("meter", ("value", "sigmas")),
    "true_frequencies": Layout("bus", ("frequency_hz", "rocof_hz_s")),
    "machine_states": Layout("generator", ("angle_deg", "speed_pu", "p_mech_mw", "field_pu")),
}


class Series(NamedTuple):
    """The rows of one table, and of one estimator if it has that column."""

    run_id: int
    kind: str
    estimator: str = ""


class Pack(NamedTuple):
    """One step of a series, decoded."""

    step: int
    positions: Ints  # of the buses or meters that have a row, rising
    codes: Ints  # by row
    numbers: Floats  # by row and column


def store_batch(
    connection: sa.Connection, batch: Iterable[Rows], run_id: int, packed: bool
) -> None:
    insert(connection, map(_packed, batch) if packed else batch, run_id=run_id)


def _packed(rows: Rows) -> Rows:
    layout, columns = LAYOUTS.get(rows.table), rows.columns
    if layout is None or (layout.key == "meter" and rows.positions is None):
        return rows
    numbers = np.column_stack([columns[name] for name in layout.numbers])
    positions = np.arange(len(numbers)) if rows.positions is None else rows.positions
    codes = np.zeros(positions.max(initial=-1) + 1, np.uint8)
    codes[positions] = 1 if rows.codes is None else rows.codes
    if (np.diff(positions) < 0).any():
        numbers = numbers[np.argsort(positions)]
    return Rows(
        "packs",
        {"kind": rows.table, "estimator": columns.get("estimator", ""), "step": columns["step"]}
        | {"codes": zlib.compress(codes.tobytes(), 1), "numbers": numbers.astype("<f8").tobytes()},
    )


def has_packs(connection: sa.Connection, series: Series) -> bool:
    """A series is packed as a whole, or not at all."""
    query = sa.text(f"SELECT 1 FROM packs WHERE {_OF_SERIES} LIMIT 1")
    return connection.scalar(query, series._asdict()) is not None


def read_packs(
    connection: sa.Connection,
    series: Series,
    first: int = 0,
    last: int = LAST_STEP,
    most: int = LAST_STEP,
) -> Iterator[Pack]:
    query = sa.text(
        f"SELECT step, codes, numbers FROM packs WHERE {_OF_SERIES} "
        "AND step BETWEEN :first AND :last ORDER BY step LIMIT :most"
    ).execution_options(yield_per=50)
    given = series._asdict() | {"first": first, "last": last, "most": most}
    width = len(LAYOUTS[series.kind].numbers)
    with connection.execute(query, given) as rows:
        for step, packed_codes, numbers in rows:
            codes = np.frombuffer(zlib.decompress(packed_codes), np.uint8)
            positions = np.flatnonzero(codes)
            values = np.frombuffer(numbers, "<f8").reshape(-1, width)
            yield Pack(step, positions, codes[positions].astype(np.int64), values)


def read_keys(connection: sa.Connection, run_id: int, key: str) -> np.ndarray:
    """By position: the numbers of the run's buses or generators, or the names of its meters."""
    if key == "meter":
        query = "SELECT meter FROM meters WHERE run_id = :run ORDER BY position"
    elif key == "generator":
        query = "SELECT generator FROM machines WHERE run_id = :run ORDER BY generator"
    else:
        query = (
            "SELECT bus FROM buses b JOIN runs r ON r.case_hash = b.case_hash "
            "WHERE run_id = :run ORDER BY position"
        )
    found = connection.execute(sa.text(query), {"run": run_id}).scalars().all()
    return np.array(found, object if key == "meter" else np.int64)
