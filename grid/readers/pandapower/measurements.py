"""A network's own table `measurement`, as the rows of a measurement file."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from grid.errors import InputError
from grid.readers.pandapower.elements import (
    INJECTING,
    WINDINGS,
    injecting_elements,
    name_of,
    number_of,
)
from grid.readers.pandapower.loading import Net, converting, load_net

logger = logging.getLogger(__name__)

HEADER = ("kind", "bus", "branch", "end", "value", "sigma", "unit", "name")
_KINDS = {
    "v": ("vm", "pu"),
    "va": ("va", "deg"),
    "p": ("p", "MW"),
    "q": ("q", "Mvar"),
    "i": ("im", "kA"),
    "ia": ("ia", "deg"),
}
_SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": WINDINGS}
_GENERATING = ("gen", "sgen", "asymmetric_sgen", "ext_grid")  # elsewhere consumption is positive
_WARD_IMPEDANCE = {"p": "pz_mw", "q": "qz_mvar"}


def measurement_table(source: Path | Net) -> list[tuple[object, ...]]:
    net = load_net(source)
    with converting():
        if not len(net.measurement):
            raise InputError("its table measurement is empty")
        return [HEADER, *_rows(net)]


def _rows(net: Net) -> Iterator[tuple[object, ...]]:
    injecting = list(injecting_elements(net))
    count_at = Counter(bus for _, _, bus in injecting)
    alone = {
        (t, index): bus for t, index, bus in injecting if t in INJECTING and count_at[bus] == 1
    }
    names = Counter(map(name_of, net.measurement.itertuples()))
    unused = []
    for r in net.measurement.itertuples():
        if r.measurement_type not in _KINDS:
            cause = f"the type {r.measurement_type!r} is unknown"
            raise InputError(cause, place=f"measurement {r.Index}")
        (kind, unit), table, sign = _KINDS[r.measurement_type], r.element_type, 1
        if table in _SIDES:
            place: tuple[object, ...] = ("", *_branch_end(net, r))
        else:
            bus = int(r.element) if table == "bus" else alone.get((table, int(r.element)))
            if bus is None or (table != "bus" and not _is_injection(net, r, kind)):
                unused.append(r.Index)
                continue
            place = int(bus), "", ""
            sign = -1 if kind in ("p", "q") and table not in _GENERATING else 1
        name = name_of(r) if names[name_of(r)] == 1 else ""
        yield kind, *place, sign * number_of(r, "value"), number_of(r, "std_dev"), unit, name
    if unused:
        words = (
            "%d measurements, such as %d, are not used: they read only part of a bus's injection, "
            "or include a shunt or a ward's impedance, which belong to the network"
        )
        logger.warning(words, len(unused), unused[0])


def _is_injection(net: Net, r: Any, kind: str) -> bool:
    """Whether all that this reading of an element covers is an injection in the case."""
    if kind not in ("p", "q") or r.element_type == "xward":
        return False
    return r.element_type != "ward" or not net.ward.at[int(r.element), _WARD_IMPEDANCE[kind]]


def _branch_end(net: Net, r: Any) -> tuple[str, str]:
    """Its side is a word, or the index of the bus there."""
    table, index = r.element_type, int(r.element)
    for position, side in enumerate(_SIDES[table] if index in net[table].index else ()):
        if r.side == side or number_of(r, "side") == net[table].at[index, f"{side}_bus"]:
            winding = f" {side}" * (table == "trafo3w")
            return f"{table} {index}{winding}", "to" if position else "from"
    raise InputError(
        f"there is no {table} {index} with a side {r.side!r}", place=f"measurement {r.Index}"
    )
