"""What pandapower's tables say of their elements, beyond the electrical data."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from grid.readers.pandapower.loading import Net

# The tables whose elements count in a bus's injection.
INJECTING = (
    *("load", "sgen", "gen", "ext_grid", "storage", "motor", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen", "svc", "ssc"),
    *("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc"),
)
# These are no branches of a case, so what they carry is an injection at each end.
INJECTING_AT_ENDS = ("dcline", "tcsc")
WINDINGS = ("hv", "mv", "lv")


@dataclass(frozen=True)
class Link:
    """One row of pandapower's branch matrix."""

    table: str
    index: int
    name: str
    buses: tuple[int | None, int | None]  # None for a star point or an equivalent's source
    ratings: tuple[float, float] = (math.nan, math.nan)  # MVA at the buses' nominal voltages
    winding: str = ""

    @property
    def source_id(self) -> str:
        return f"{self.table} {self.index} {self.winding}".strip()


def name_of(row: Any) -> str:
    name = getattr(row, "name", None)
    return "" if name is None or str(name) in ("nan", "<NA>") else str(name).strip()


def number_of(row: Any, column: str, default: float = math.nan) -> float:
    with suppress(AttributeError, TypeError, ValueError):
        if not math.isnan(value := float(getattr(row, column))):
            return value
    return default


def location_of(bus: Any) -> complex:
    with suppress(AttributeError, TypeError, ValueError, KeyError, RecursionError):
        return complex(*json.loads(bus.geo)["coordinates"][:2])
    return complex(math.nan, math.nan)


def links(net: Net) -> Iterator[Link]:
    """In the matrix's order, whether in service or not."""
    kv = net.bus.vn_kv.to_dict()
    for r in net.line.itertuples():
        rating = math.sqrt(3) * kv[r.from_bus] * number_of(r, "max_i_ka") * r.df * r.parallel
        yield Link("line", r.Index, name_of(r), (r.from_bus, r.to_bus), (rating, rating))
    for r in net.trafo.itertuples():
        rating = r.sn_mva * r.df * r.parallel
        ratings = rating * kv[r.hv_bus] / r.vn_hv_kv, rating * kv[r.lv_bus] / r.vn_lv_kv
        yield Link("trafo", r.Index, name_of(r), (r.hv_bus, r.lv_bus), ratings)
    for side in WINDINGS:
        for r in net.trafo3w.itertuples():
            bus, name = getattr(r, f"{side}_bus"), name_of(r) and f"{name_of(r)} {side}"
            rating = getattr(r, f"sn_{side}_mva") * kv[bus] / getattr(r, f"vn_{side}_kv")
            if side == "hv":
                yield Link("trafo3w", r.Index, name, (bus, None), (rating, math.nan), side)
            else:
                yield Link("trafo3w", r.Index, name, (None, bus), (math.nan, rating), side)
    for r in net.impedance.itertuples():
        yield Link("impedance", r.Index, name_of(r), (r.from_bus, r.to_bus))
    for r in net.xward.itertuples():
        yield Link("xward", r.Index, name_of(r), (r.bus, None))
    for r in net.switch[net._impedance_bb_switches.astype(bool)].itertuples():
        rating = math.sqrt(3) * kv[r.bus] * number_of(r, "in_ka")
        yield Link("switch", r.Index, name_of(r), (r.bus, r.element), (rating, rating))


def injecting_elements(net: Net) -> Iterator[tuple[str, int, int]]:
    """The table, index and bus of each that is in service. One with two ends comes twice."""
    for table in (*INJECTING, *INJECTING_AT_ENDS):
        if table in net and len(net[table]):
            running = net[table][net[table].in_service.astype(bool)]
            for column in ("from_bus", "to_bus") if table in INJECTING_AT_ENDS else ("bus",):
                for index, bus in running[column].items():
                    yield table, index, bus
