"""The buses of PowSyBl's bus view, under the numbers and names that the source has."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from grid.case import BusType
from grid.readers.powsybl.loading import Network
from grid.readers.records import BusRecord, Records

_NUMBERED = re.compile(r"(?:B|VL\d+-)(\d{1,9})")  # as PowSyBl calls a bus of PSS/E or IEEE CDF


def rows(network: Network, table: str) -> Iterator[Any]:
    return iter(getattr(network, f"get_{table}")(all_attributes=True).itertuples())


def name_of(row: Any) -> str:
    return str(row.name or row.Index).strip()


class BusView:
    """Adds the buses to the records. Each busbar keeps a number, but a switching node has none."""

    def __init__(self, network: Network, records: Records, injecting: set[str]) -> None:
        self._records = records
        self._levels = {level.Index: level for level in rows(network, "voltage_levels")}
        places = network.get_extensions("substationPosition").itertuples()
        self._places = {site.Index: complex(site.longitude, site.latitude) for site in places}
        self._in_level: dict[str, list[BusRecord]] = defaultdict(list)
        self.by_id: dict[str, BusRecord] = {}
        self._by_busbar: dict[str, BusRecord] = {}

        groups: dict[str, list[Any]] = {bus.Index: [] for bus in rows(network, "buses")}
        viewed = {bus.Index: bus for bus in rows(network, "buses")}
        for busbar in rows(network, "bus_breaker_view_buses"):
            if self._levels[busbar.voltage_level_id].topology_kind == "BUS_BREAKER":
                groups.setdefault(busbar.bus_id or busbar.Index, []).append(busbar)
        groups = {key: busbars or [viewed[key]] for key, busbars in groups.items()}
        numbers = _numbers([busbar.Index for busbars in groups.values() for busbar in busbars])
        for key in sorted(groups, key=lambda key: min(numbers[b.Index] for b in groups[key])):
            busbars = sorted(groups[key], key=lambda busbar: numbers[busbar.Index])
            bus = self._new(
                numbers[busbars[0].Index], name_of(busbars[0]), busbars[0].voltage_level_id
            )
            bus.source_id, self.by_id[key] = busbars[0].Index, bus
            if key in viewed:
                set_voltage(bus, viewed[key].v_mag, viewed[key].v_angle)
                fictitious = complex(viewed[key].fictitious_p0, viewed[key].fictitious_q0)
                bus.load += fictitious * records.base_mva
            else:
                bus.type = BusType.ISOLATED
            for member in busbars:
                self._by_busbar[member.Index] = bus
                if len(busbars) > 1:
                    records.add_busbar(
                        numbers[member.Index],
                        bus.number,
                        name_of(member),
                        member.Index in injecting,
                    )

    def _new(self, number: int, name: str, level_id: str) -> BusRecord:
        level = self._levels[level_id]
        bus = BusRecord(number, level.nominal_v, name)
        bus.vm_min, bus.vm_max = level.low_voltage_limit, level.high_voltage_limit
        bus.location = self._places.get(level.substation_id, bus.location)
        self._in_level[level_id].append(bus)
        return self._records.add_bus(bus)

    def terminal(self, row: Any, side: str = "") -> tuple[BusRecord, bool]:
        """The bus that an element is on or would close to, and whether it is connected."""
        if (key := getattr(row, f"bus{side}_id")) in self.by_id:
            return self.by_id[key], True
        if (key := getattr(row, f"bus_breaker_bus{side}_id")) in self._by_busbar:
            return self._by_busbar[key], False
        level_id = getattr(row, f"voltage_level{side}_id")
        if not self._in_level[level_id]:
            self._new(self._records.free_number, name_of(self._levels[level_id]), level_id)
        if len(self._in_level[level_id]) > 1:
            words = "what is disconnected would close to the first bus of its voltage level"
            self._records.note(words, name_of(row))
        return self._in_level[level_id][0], False

    def busbar(self, key: str) -> BusRecord | None:
        return self._by_busbar.get(key)


def set_voltage(bus: BusRecord, vm: float, va: float) -> None:
    if vm > 0 and math.isfinite(va):
        bus.vm, bus.va_deg = vm, math.degrees(va)


def _numbers(ids: list[str]) -> dict[str, int]:
    """The source's own if it has them, and otherwise from 1 in the order of the identifiers."""
    found = {key: int(match[1]) for key in ids if (match := _NUMBERED.fullmatch(key))}
    if len(set(found.values())) == len(ids):
        return found
    return {key: number for number, key in enumerate(sorted(ids), 1)}
