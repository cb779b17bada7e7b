"""A network as a case. pandapower works out the per-unit data, just as it does for `runpp`."""

import inspect
import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.case import BusType, Case
from grid.network import find_islands
from grid.readers.pandapower.elements import (
    Link,
    injecting_elements,
    links,
    location_of,
    name_of,
    number_of,
)
from grid.readers.pandapower.loading import Net, converting, load_net
from grid.readers.pandapower.switches import SWITCHED, inner_switches
from grid.readers.records import BranchRecord, BusRecord, GeneratorRecord, Records

# The saved options that shape the model. The others only steer pandapower's solver.
_MODEL_OPTIONS = (
    *("calculate_voltage_angles", "trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    *("neglect_open_switch_branches", "voltage_depend_loads", "consider_line_temperature"),
    *("enforce_q_lims", "enforce_p_lims"),
)
_IGNORED_OPTIONS = ("tdpf", "run_control")
_IGNORED = {
    "tcsc": "its controlled series capacitors are left out",
    "controller": "its controllers are not run",
    **dict.fromkeys(
        ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "source_dc", "load_dc"),
        "its DC grids and their converters are ignored",
    ),
}
_APPROXIMATED = {
    "asymmetric_load": "asymmetric loads count as balanced ones",
    "asymmetric_sgen": "asymmetric generators count as balanced ones",
    "dcline": "a DC line becomes a generator at each end",
}


def read_pandapower(source: Path | Net) -> Case:
    net = load_net(source)
    with converting():
        conversion = _Conversion(net)
    return conversion.case(source.stem if isinstance(source, Path) else name_of(net) or "net")


class _Conversion:
    """Collects a network's elements as records. It alters `net`, which must be a copy."""

    def __init__(self, net: Net) -> None:
        self._net, self._saved_options = net, dict(net.user_pf_options)
        self._records = Records(float(net.sn_mva), loops=True, nominal_hz=float(net.f_hz))
        self._shares: list[float] = []  # by generator: its slack weight
        self._injecting = {bus for _, _, bus in injecting_elements(net)}
        self._note_what_differs()
        self._compensators = {table: net[table] for table in ("svc", "ssc")}
        self._ppc = self._per_unit_matrices()
        self._row_of = net._pd2ppc_lookups["bus"]
        self._number: dict[int, int] = {}  # by row of the bus matrix
        self._add_buses()
        self._add_branches()
        self._add_generators()

    def case(self, name: str) -> Case:
        options = self._saved_options
        case = replace(self._records.case(name), q_limits=bool(options.get("enforce_q_lims")))
        case = replace(case, inner_switches=tuple(inner_switches(self._net, case)))
        if options.get("distributed_slack"):
            return replace(self._with_one_reference(case), slack_share=np.array(self._shares))
        # An external grid has no dispatch, so it gets what its island lacks.
        generators, label = case.generators, find_islands(case, case.topology).label
        island, power = label[generators.bus], generators.power * generators.running
        lack: Floats = np.bincount(label, case.buses.load.real)
        lack -= np.bincount(island, power.real, len(lack))
        external = generators.running & (np.arange(len(power)) < len(self._net.ext_grid))
        lack /= np.bincount(island, external, len(lack)).clip(min=1)
        power = generators.power + external * lack[island]
        return replace(case, generators=replace(generators, power=power))

    def _with_one_reference(self, case: Case) -> Case:
        """Where the slack is shared, only an island's first reference bus holds its angle."""
        kind, label = case.buses.type.copy(), find_islands(case, case.topology).label
        references = np.flatnonzero(kind == BusType.REFERENCE)
        references = references[np.argsort(self._row_of[case.buses.number[references]])]
        first = np.unique(label[references], return_index=True)[1]
        kind[np.delete(references, first)] = BusType.PV
        return replace(case, buses=replace(case.buses, type=kind))

    def _note_what_differs(self) -> None:
        net, note = self._net, self._records.note
        for table, words in (_IGNORED | _APPROXIMATED).items():
            if table in net and len(net[table]):
                for index in net[table].index[net[table].in_service.astype(bool)]:
                    note(words, f"{table} {index}")
                if table in _IGNORED:
                    net[table] = net[table].iloc[:0]
        for option in filter(self._saved_options.get, _IGNORED_OPTIONS):
            note("some saved options are ignored", option)
        if "reactive_capability_curve" in net.gen and net.gen.reactive_capability_curve.any():
            note("reactive limits come from min_q_mvar and max_q_mvar, not from capability curves")

    def _per_unit_matrices(self) -> dict[str, Any]:
        from pandapower import runpp
        from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
        from pandapower.pd2ppc import _pd2ppc

        net = self._net
        for table in self._compensators:
            net[table] = net[table].iloc[:0]
        net.user_pf_options = {k: v for k, v in self._saved_options.items() if k in _MODEL_OPTIONS}
        wanted = inspect.signature(_init_runpp_options).parameters
        defaults = {
            key: parameter.default
            for key, parameter in inspect.signature(runpp).parameters.items()
            if key in wanted and parameter.default is not parameter.empty
        }
        options = defaults | net.user_pf_options | {"init": "flat", "numba": False}
        _init_runpp_options(net, **options, lightsim2grid=False)
        _add_auxiliary_elements(net)
        net._pd2ppc_lookups = {key: np.zeros(0, int) for key in ("ext_grid", "gen", "bus_dc")}
        ppc = _pd2ppc(net)[0]
        net.update(self._compensators)
        return dict(ppc)

    def _add_buses(self) -> None:
        """Buses that closed switches join become one, with the lowest of their indices."""
        from pandapower.pypower import idx_bus as column

        net, joined = self._net, defaultdict(list)
        for bus in net.bus.itertuples():
            joined[int(self._row_of[bus.Index])].append(bus)
        solved = net.res_bus[["vm_pu", "va_degree"]].dropna().to_dict("index")
        for row, members in joined.items():
            first, data = min(members, key=lambda bus: bus.Index), self._ppc["bus"][row].real
            record = BusRecord(
                int(first.Index), first.vn_kv, name_of(first), location=location_of(first)
            )
            record.type = BusType.PQ if first.in_service else BusType.ISOLATED
            p, q = data[column.PD], data[column.QD]
            record.load, record.shunt = complex(p, q), complex(data[column.GS], data[column.BS])
            record.current_load = complex(p * data[column.CID_P], q * data[column.CID_Q])
            record.impedance_load = complex(p * data[column.CZD_P], q * data[column.CZD_Q])
            record.vm_min, record.vm_max = (
                number_of(first, "min_vm_pu"),
                number_of(first, "max_vm_pu"),
            )
            record.vm, record.va_deg = (
                solved[record.number].values() if record.number in solved else (1, 0)
            )
            self._number[row] = self._records.add_bus(record).number
            for bus in members if len(members) > 1 else ():
                self._records.add_busbar(
                    int(bus.Index), record.number, name_of(bus), bus.Index in self._injecting
                )

    def _number_of(self, index: int) -> int:
        return self._number[int(self._row_of[index])]

    def _add_branches(self) -> None:
        from pandapower.pypower.idx_bus import BASE_KV

        net, records = self._net, self._records
        first_free = int(net.bus.index.max()) + 1
        opened = net.switch[~net.switch.closed.astype(bool)]
        switches = {(SWITCHED.get(s.et), s.element, s.bus): s for s in opened.itertuples()}
        added: dict[int, tuple[int, str]] = {}  # by row: the bus that it is like, and its name
        open_ends = []
        for link, data in zip(links(net), self._ppc["branch"].real, strict=True):
            branch, rows = self._branch(link, data), data[:2].astype(int).tolist()
            loose = [
                b is not None and r not in self._number
                for b, r in zip(link.buses, rows, strict=True)
            ]
            branch.closed &= not all(loose)
            ends = []
            for bus, row, is_loose in zip(link.buses, rows, loose, strict=True):
                if bus is not None and not (is_loose and branch.closed):
                    ends.append(self._number_of(bus))
                    continue
                ends.append(first_free + row)
                like = next(end for end in (bus, *link.buses) if end is not None)
                part = "open end" if is_loose else "star" if link.winding else "source"
                element = link.source_id if is_loose else f"{link.table} {link.index}"
                added.setdefault(row, (self._number_of(like), f"{element} {part}"))
                if is_loose:
                    open_ends.append((ends[-1], like, switches.get((link.table, link.index, bus))))
            branch.from_bus, branch.to_bus = ends
            records.branches.append(branch)
        self._note_idle_rows()
        for row, (like, name) in sorted(added.items()):
            inner = records.add_inner_bus(records.bus(like), name, number=first_free + row)
            inner.added, self._number[row] = not name.endswith("source"), inner.number
            inner.base_kv = float(self._ppc["bus"][row, BASE_KV].real)
        open_ends += [
            (self._number_of(s.bus), s.element, s) for s in opened.itertuples() if s.et == "b"
        ]
        for end, bus, switch in open_ends:
            source_id = f"switch {switch.Index}" if switch else ""
            records.add_open_switch(end, self._number_of(bus), name_of(switch), source_id)

    def _note_idle_rows(self) -> None:
        closed = [branch.closed for branch in self._records.branches]
        if False in closed and True in closed[(first := closed.index(False)) :]:
            example = f"{self._records.branches[first].source_id} is row {first + 1}"
            self._records.note("branch rows also count what is open or out of service", example)

    def _branch(self, link: Link, data: Any) -> BranchRecord:
        from pandapower.pypower import idx_brch as column

        if data[column.BR_R_ASYM] or data[column.BR_X_ASYM]:
            words = "an impedance that differs by direction gets its from-to value both ways"
            self._records.note(words, link.source_id)
        tap, shift = data[column.TAP], data[column.SHIFT]
        return BranchRecord(
            0,
            0,
            complex(data[column.BR_R], data[column.BR_X]),
            closed=bool(data[column.BR_STATUS]),
            charging=complex(data[column.BR_G], data[column.BR_B]),
            tap=0 if tap == 1 and not shift else tap,
            shift_deg=shift,
            to_shunt=complex(data[column.BR_G_ASYM], data[column.BR_B_ASYM]) / 2,
            name=link.name,
            source_id=link.source_id,
            ratings=link.ratings,
            rated_by_current=True,
        )

    def _add_generators(self) -> None:
        net, options = self._net, self._net._options
        for r in net.ext_grid.itertuples():
            bus = self._add_generator("ext_grid", r, r.bus, 0, r.vm_pu, balances=True)
            if r.in_service:
                bus.va_deg = r.va_degree if options["calculate_voltage_angles"] else 0
        for r in net.gen.itertuples():
            p = r.p_mw
            if options.get("enforce_p_lims"):
                p = min(max(p, number_of(r, "min_p_mw", p)), number_of(r, "max_p_mw", math.inf))
            self._add_generator("gen", r, r.bus, p * r.scaling, r.vm_pu, balances=bool(r.slack))
        sources = net._pd2ppc_lookups["aux"].get("xward", ())
        for r, source in zip(net.xward.itertuples(), sources, strict=True):
            self._add_generator("xward", r, source, 0, r.vm_pu, balances=False)
        for table, compensators in self._compensators.items():
            for r in compensators[compensators.in_service.astype(bool)].itertuples():
                treatment = "hold their voltage without limit" if r.controllable else "are ignored"
                self._records.note(f"static compensators {treatment}", f"{table} {r.Index}")
                if r.controllable:
                    self._add_generator(table, r, r.bus, 0, r.set_vm_pu, balances=False)

    def _add_generator(
        self, table: str, row: Any, index: int, p_mw: float, vm: float, balances: bool
    ) -> BusRecord:
        bus = self._records.bus(self._number_of(index))
        unit = GeneratorRecord(bus.number, p_mw, vm, bool(row.in_service))
        unit.name = name_of(row) or f"{table} {row.Index}"
        unit.q_min = number_of(row, "min_q_mvar", -math.inf)
        unit.q_max = number_of(row, "max_q_mvar", math.inf)
        unit.p_max, unit.rating = (number_of(row, key, math.nan) for key in ("max_p_mw", "sn_mva"))
        self._records.generators.append(unit)
        self._shares.append(number_of(row, "slack_weight", 0))
        if unit.running and bus.type != BusType.ISOLATED:
            bus.vm = vm if bus.vm == 1 or balances else bus.vm
            bus.type = BusType.REFERENCE if balances else max(bus.type, BusType.PV)
        return bus
