"""DC lines, FACTS devices and induction machines, which the network model does not have."""

from collections.abc import Mapping

import numpy as np

from grid.graphs import components
from grid.network import bus_admittance, conducting
from grid.powerflow.saved import is_solved
from grid.readers.psse.transformers import JUMPER
from grid.readers.records import Records


def replace_by_loads(records: Records, terminals: Mapping[str, list[int]]) -> None:
    """In a solved file, each terminal takes the power that balances its bus at the saved voltages.

    Saved voltages do not show what flows through a jumper, so the buses that it joins count as one.
    """
    case = records.case("")
    solved, buses, generators = is_solved(case), case.buses, case.generators
    v, vm = buses.voltage, np.abs(buses.voltage)
    varying = np.array([(bus.current_load, bus.impedance_load) for bus in records.buses], complex)
    mismatch = -v * (bus_admittance(case, case.topology) @ v).conj() - buses.load
    np.add.at(mismatch, generators.bus, generators.power * generators.running)
    mismatch = case.base_mva * mismatch - varying[:, 0] * (vm - 1) - varying[:, 1] * (vm**2 - 1)
    jumpers = conducting(case, case.topology) & (np.abs(case.branches.impedance) <= JUMPER)
    node = components(case.n_bus, case.branches.from_bus[jumpers], case.branches.to_bus[jumpers])
    by_node = np.bincount(node, mismatch.real) + 1j * np.bincount(node, mismatch.imag)
    treatment = "become the loads that the saved voltages imply" if solved else "are ignored"
    for kind, numbers in terminals.items():
        for number in numbers:
            records.note(f"its {kind} {treatment}", f"bus {number}")
            at = node[case.bus_index(number)]
            records.bus(number).load += by_node[at] * solved
            by_node[at] = 0
