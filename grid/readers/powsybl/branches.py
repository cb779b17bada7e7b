"""Lines, transformers, boundary lines and open switches, from PowSyBl's per-unit tables.

PowSyBl's transformer multiplies the voltage of side 1 by ρ·exp(jα), and then has its magnetising
admittance and its series impedance. So tap = 1/ρ, shift = −α, and that admittance counts ρ² times.
"""

import math
from typing import Any

from grid.readers.powsybl.buses import BusView, name_of, rows, set_voltage
from grid.readers.powsybl.loading import Network
from grid.readers.records import BranchRecord, BusRecord, Records
from grid.readers.tables import SWITCH_REACTANCE

Terminal = tuple[BusRecord, bool]  # and whether it is connected
_SIDES = ("ONE", "TWO", "THREE")


class Branches:
    """Adds a network's branches to the records."""

    def __init__(self, network: Network, records: Records, view: BusView) -> None:
        self._network, self._records, self._view = network, records, view
        self._open_ends: list[tuple[int, int]] = []
        self.boundaries: dict[str, BusRecord] = {}  # by boundary line: the bus at its far end
        limits = network.get_operational_limits().reset_index().itertuples()
        self._limits = {
            (limit.element_id, limit.side, limit.type): limit.value * records.base_mva
            for limit in limits
            if limit.acceptable_duration == -1
        }

    def add_all(self) -> None:
        network, view, records = self._network, self._view, self._records
        for r in rows(network, "lines"):
            branch = self._add(r, view.terminal(r, "1"), view.terminal(r, "2"), complex(r.r, r.x))
            branch.from_shunt, branch.to_shunt = complex(r.g1, r.b1), complex(r.g2, r.b2)
            self._rate(branch, r.Index, "ONE", "TWO")
        for r in rows(network, "2_windings_transformers"):
            branch = self._add_winding(r, "", view.terminal(r, "1"), view.terminal(r, "2"))
            self._rate(branch, r.Index, "ONE", "TWO", r.rated_s)
        for r in rows(network, "3_windings_transformers"):
            self._add_star(r)
        self._add_boundary_lines()
        for end, bus in self._open_ends:
            records.add_open_switch(end, bus, "", "")
        for r in rows(network, "switches"):
            first, second = view.busbar(r.bus_breaker_bus1_id), view.busbar(r.bus_breaker_bus2_id)
            if first is None or second is None:
                records.note("the switches within substations stay as saved")
            elif r.open:
                records.add_open_switch(first.number, second.number, name_of(r), r.Index)

    def _add_star(self, r: Any) -> None:
        terminals = [self._view.terminal(r, side) for side in "123"]
        star = self._records.add_inner_bus(terminals[0][0], f"{name_of(r)} star")
        star.base_kv = r.rated_u0
        for side, limit_side, terminal in zip("123", _SIDES, terminals, strict=True):
            branch = self._add_winding(r, side, terminal, (star, True))
            branch.name, branch.source_id = (
                f"{stem} winding {side}" for stem in (name_of(r), r.Index)
            )
            self._rate(branch, r.Index, limit_side, "", getattr(r, f"rated_s{side}"))
        star.vm = terminals[0][0].vm * r.rho1
        star.va_deg += math.degrees(r.alpha1)

    def _add_boundary_lines(self) -> None:
        """The two halves of a tie line meet at one bus. A half that is alone ends at its load."""
        nodes: dict[str, BusRecord] = {}
        for r in rows(self._network, "boundary_lines"):
            terminal, key = self._view.terminal(r), r.tie_line_id or r.Index
            if key not in nodes:
                nodes[key] = self._records.add_inner_bus(
                    terminal[0], r.pairing_key or f"{name_of(r)} boundary"
                )
                nodes[key].added = bool(r.paired)
                set_voltage(nodes[key], r.boundary_v_mag, r.boundary_v_angle)
            self.boundaries[r.Index] = nodes[key]
            branch = self._add(r, terminal, (nodes[key], True), complex(r.r, r.x))
            branch.from_shunt = complex(r.g, r.b)
            if (ratio := nodes[key].base_kv / terminal[0].base_kv) != 1:  # as for 380 and 400 kV
                branch.tap, branch.impedance = ratio, branch.impedance / ratio**2
            self._rate(branch, r.Index, "NONE", "")

    def _add_winding(self, r: Any, side: str, first: Terminal, second: Terminal) -> BranchRecord:
        resistance, reactance, g, b = (getattr(r, f"{x}{side}_at_current_tap") for x in "rxgb")
        rho, alpha = getattr(r, f"rho{side}"), getattr(r, f"alpha{side}")
        branch = self._add(r, first, second, complex(resistance, reactance))
        branch.tap, branch.shift_deg = 1 / rho, -math.degrees(alpha)
        branch.from_shunt = complex(g, b) * rho**2
        return branch

    def _add(self, r: Any, first: Terminal, second: Terminal, impedance: complex) -> BranchRecord:
        """A branch that is open at one end only is still charged, and ends at a bus of its own."""
        records, closed, ends = self._records, first[1] or second[1], []
        for bus, connected in (first, second):
            ends.append(bus.number)
            if closed and not connected:
                ends[-1] = records.add_inner_bus(bus, f"{name_of(r)} open end").number
                self._open_ends.append((ends[-1], bus.number))
        if abs(impedance) < SWITCH_REACTANCE / 100:
            records.note(f"branches without impedance get {SWITCH_REACTANCE:g} pu", name_of(r))
            impedance = 1j * SWITCH_REACTANCE
        branch = BranchRecord(
            ends[0], ends[1], impedance, closed, name=name_of(r), source_id=r.Index
        )
        records.branches.append(branch)
        return branch

    def _rate(
        self, branch: BranchRecord, key: str, first: str, second: str, rated_s: float = math.nan
    ) -> None:
        """By its permanent limits, or failing those its rated power."""
        for kind in ("CURRENT", "APPARENT_POWER"):
            near, far = (self._limits.get((key, side, kind), math.nan) for side in (first, second))
            if near > 0 or far > 0:
                branch.ratings, branch.rated_by_current = (near, far), kind == "CURRENT"
                return
        branch.ratings = (rated_s * self._records.base_mva, math.nan)
