"""u = g(v): what a power flow is given. Each bus has two such inputs.

bus          first   second
load         P       Q
PV           P       |V|
reference    angle   |V|
"""

import numpy as np

from grid.arrays import Floats
from grid.case import BusType, Case
from grid.meters import Meter

_SETPOINT_SIZE = 0.01  # a held voltage moves by this share of the loads' relative change
_LEAST_SIZE = 0.05  # of the mean injection, for a bus that has none


def injection_sizes(case: Case) -> Floats:
    """By bus: its load and generation, per-unit."""
    generators, running = case.generators, case.generators.running
    size = np.abs(case.buses.load)
    size += np.bincount(generators.bus[running], np.abs(generators.power[running]), case.n_bus)
    return np.maximum(size, _LEAST_SIZE * size.mean() or 1.0)


def power_flow_inputs(case: Case, load_sigma: float, injection_sigma: Floats) -> list[Meter]:
    """As meters, each with the σ of its change in one step. `injection_sigma` is by bus."""
    generators, setpoint_sigma = case.generators, _SETPOINT_SIZE * load_sigma
    pv = np.isin(np.arange(case.n_bus), generators.bus[generators.running])
    pv &= case.buses.type != BusType.PQ
    reference = case.buses.type == BusType.REFERENCE
    meters = []
    columns = case.buses.number, injection_sigma, reference, reference | pv
    for bus, sigma, holds_angle, holds_voltage in zip(
        *map(np.ndarray.tolist, columns), strict=True
    ):
        meters.append(Meter("va", setpoint_sigma, bus) if holds_angle else Meter("p", sigma, bus))
        meters.append(Meter("vm", setpoint_sigma, bus) if holds_voltage else Meter("q", sigma, bus))
    return meters
