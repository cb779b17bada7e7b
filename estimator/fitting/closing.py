"""Where to linearise once a switch has closed.

Across 10⁻⁶ pu, the voltages from before it closed would drive an absurd power. Gauss-Newton gets
rid of that power by pulling the voltages towards 0, so it must start with the ends alike.
"""

import numpy as np

from estimator.fitting.readings import Network
from grid.arrays import Bools, Complexes
from grid.graphs import components
from grid.network import conducting

_SWITCH_PU = 1e-3  # below this impedance, a usual gap of 0.1 pu drives over 100 pu of power


def closes_switch(old: Network, new: Network) -> bool:
    return old is not new and bool((_closed_switches(new) & ~old.model.topology.closed).any())


def with_ends_joined(voltage: Complexes, network: Network) -> Complexes:
    """The buses that closed switches join get the mean of their voltages."""
    branches, on = network.model.case.branches, _closed_switches(network)
    label = components(len(voltage), branches.from_bus[on], branches.to_bus[on])
    total = np.bincount(label, voltage.real) + 1j * np.bincount(label, voltage.imag)
    return (total / np.bincount(label))[label]


def _closed_switches(network: Network) -> Bools:
    case, topology = network.model.case, network.model.topology
    short = np.abs(case.branches.impedance) < _SWITCH_PU
    return short & conducting(case, topology) & (topology.tap == 1) & (case.branches.shift == 0)
