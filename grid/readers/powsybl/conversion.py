"""A network as a case, at the operating point of PowSyBl's own load flow.

These formats share out the imbalance, limit reactive power and control remote buses. So each unit
gets the output and the voltage at its own bus that this load flow gave it.
"""

import math
from pathlib import Path
from typing import Any

from grid.case import BusType, Case
from grid.errors import InputError
from grid.readers.powsybl.branches import Branches
from grid.readers.powsybl.buses import BusView, name_of, rows
from grid.readers.powsybl.loading import Network, load_network, solve
from grid.readers.records import BusRecord, GeneratorRecord, Records

_FAR_PU = 0.01  # between saved and solved voltages; more gets a note
_MOVED_PU = 1e-4  # between a solved power or voltage and its target; less is rounding
_INJECTING = ("loads", "generators", "batteries", "static_var_compensators")
_CONVERTERS = ("vsc_converter_stations", "lcc_converter_stations")
_IGNORED = {
    "voltage_source_converters": "its DC grids and their converters are ignored",
    "dc_lines": "its DC grids and their converters are ignored",
    "grounds": "its earthing points are ignored",
}


def read_powsybl(path: Path) -> Case:
    network = load_network(path)
    from pypowsybl import PyPowsyblError

    try:
        return _Conversion(network).records.case(path.stem)
    except PyPowsyblError as error:
        raise InputError(f"PowSyBl cannot convert it: {str(error).splitlines()[0]}") from None


class _Conversion:
    """Solves a network, and collects its elements as records."""

    def __init__(self, network: Network) -> None:
        if network.get_validation_level().name != "STEADY_STATE_HYPOTHESIS":
            raise InputError(
                "it has equipment but no operating point; for CGMES, add the SSH profile"
            )
        self._network, network.per_unit = network, True
        self._base = network.nominal_apparent_power
        self.records = Records(self._base, loops=True)
        saved, unsupplied = network.get_buses().v_mag, solve(network)
        if not len(saved):
            raise InputError("it has no buses")
        self._solved = unsupplied is not None
        if not self._solved:
            self.records.note("PowSyBl's load flow fails, so each unit keeps its target")
        elif (off := (network.get_buses().v_mag - saved).abs()).max() > _FAR_PU:
            words = f"its saved voltages are up to {off.max():.3f} pu from PowSyBl's load flow"
            self.records.note(words, off.idxmax())
        injecting = {
            r.bus_breaker_bus_id
            for table in (*_INJECTING, *_CONVERTERS)
            for r in rows(network, table)
            if r.connected
        }
        self._view = BusView(network, self.records, injecting)
        branches = Branches(network, self.records, self._view)
        branches.add_all()
        self._add_generators()
        self._add_loads_and_shunts()
        self._add_boundaries(branches.boundaries)
        self._choose_references(unsupplied or {})
        self._note_controls()

    def _drawn(self, r: Any, target: complex) -> complex:
        """In MW and Mvar: what the load flow has this element draw, or else its target."""
        p, q = (r.p, r.q) if self._solved else (math.nan, math.nan)
        parts = (
            solved if math.isfinite(solved) else given
            for solved, given in ((p, target.real), (q, target.imag))
        )
        return self._base * complex(*(part if math.isfinite(part) else 0 for part in parts))

    def _add_generators(self) -> None:
        network, note = self._network, self.records.note
        for r in rows(network, "generators"):
            unit = self._add_unit(r, complex(r.target_p, r.target_q), r.voltage_regulator_on)
            unit.q_min, unit.q_max = (
                r.min_q_at_target_p * self._base,
                r.max_q_at_target_p * self._base,
            )
            if unit.running and abs(unit.power.real / self._base - r.target_p) > _MOVED_PU:
                note("units keep the share of the imbalance that PowSyBl gives them", unit.name)
        for r in rows(network, "static_var_compensators"):
            regulating = r.regulating and r.regulation_mode == "VOLTAGE"
            unit = self._add_unit(r, -1j * r.target_q if r.regulating else 0, regulating)
            unit.q_min, unit.q_max = r.b_min * self._base, r.b_max * self._base
        for r in rows(network, "vsc_converter_stations"):
            unit = self._add_unit(r, complex(0, r.target_q), r.voltage_regulator_on)
            unit.q_min, unit.q_max = r.min_q_at_p * self._base, r.max_q_at_p * self._base

    def _add_unit(self, r: Any, target: complex, regulating: bool) -> GeneratorRecord:
        bus, connected = self._view.terminal(r)
        live = self._solved and connected and math.isfinite(r.q)
        local = not r.regulated_bus_id or r.regulated_bus_id == r.bus_id
        vm = r.target_v if not live and local and r.target_v > 0 else bus.vm
        unit = GeneratorRecord(bus.number, -self._drawn(r, -target), vm, connected, regulating)
        unit.name = name_of(r)
        if regulating and bus.type == BusType.PQ:
            bus.type = BusType.PV
        if regulating and connected and not (local and abs(vm - r.target_v) < _MOVED_PU):
            words = (
                "units at a limit or with remote control hold the voltage that their own bus has"
            )
            self.records.note(words, unit.name)
        self.records.generators.append(unit)
        return unit

    def _add_loads_and_shunts(self) -> None:
        network = self._network
        targets = [(r, complex(r.p0, r.q0)) for r in rows(network, "loads")]
        targets += [(r, -complex(r.target_p, r.target_q)) for r in rows(network, "batteries")]
        targets += [(r, 0j) for r in rows(network, "lcc_converter_stations")]
        for r, target in targets:
            if r.bus_id in self._view.by_id:
                self._view.by_id[r.bus_id].load += self._drawn(r, target)
        for r in rows(network, "shunt_compensators"):
            if r.bus_id in self._view.by_id:
                self._view.by_id[r.bus_id].shunt += complex(r.g, r.b) * self._base

    def _add_boundaries(self, buses: dict[str, BusRecord]) -> None:
        generation = {r.Index: r for r in rows(self._network, "boundary_lines_generation")}
        for r in rows(self._network, "boundary_lines"):
            if r.paired or not r.connected:
                continue
            bus, unit = buses[r.Index], generation.get(r.Index)
            bus.load += complex(r.p0, r.q0) * self._base
            if unit is not None:
                regulating = unit.voltage_regulator_on
                vm = unit.target_v if regulating and not self._solved else bus.vm
                power = complex(unit.target_p, 0 if regulating else unit.target_q) * self._base
                self.records.generators.append(
                    GeneratorRecord(bus.number, power, vm, True, regulating, name=name_of(r))
                )
                bus.type = BusType.PV

    def _choose_references(self, unsupplied: dict[str, float]) -> None:
        """In each island PowSyBl's slack bus if a unit regulates it, or else the largest unit's."""
        records, by_id = self.records, self._view.by_id
        units = [unit for unit in records.generators if unit.running and unit.regulating]
        slack = {by_id[key].number: power for key, power in unsupplied.items() if key in by_id}
        units.sort(key=lambda unit: (unit.bus in slack, unit.power.real))
        island = {
            by_id[r.Index].number: r.synchronous_component for r in rows(self._network, "buses")
        }
        chosen = {island[unit.bus]: unit for unit in units if unit.bus in island}
        if not chosen:
            raise InputError("no generator in it controls a voltage")
        for unit in chosen.values():
            records.bus(unit.bus).type = BusType.REFERENCE
            unit.power += slack.pop(unit.bus, 0)
        for number, power in slack.items():
            records.bus(number).load -= power
            if abs(power) > _MOVED_PU * self._base:
                records.note(
                    "PowSyBl's slack bus keeps what is unbalanced",
                    f"{power:.3g} MW at bus {number}",
                )

    def _note_controls(self) -> None:
        network, note = self._network, self.records.note
        for table in ("ratio_tap_changers", "phase_tap_changers"):
            if any(r.regulating for r in rows(network, table)):
                note("automatic tap changers and phase shifters stay as saved")
        for r in rows(network, "shunt_compensators"):
            if r.voltage_regulation_on:
                note("switched shunts stay as saved", name_of(r))
        for r in rows(network, "hvdc_lines"):
            treatment = (
                "become the power that they carry at each end" if self._solved else "carry nothing"
            )
            note(f"DC lines {treatment}", name_of(r))
        for table, words in _IGNORED.items():
            for r in rows(network, table):
                note(words, name_of(r))
