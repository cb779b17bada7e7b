"""Buses that are known to inject nothing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.case import Case
from grid.meters import Meter
from grid.network import find_islands
from grid.scan import Scan

_CONSTRAINT_SHARE = 1e-3  # of the best power meter's σ


def zero_injection_meters(
    case: Case, meters: Sequence[Meter], buses: bool | list[int] | None
) -> list[Meter]:
    """Meters that always read 0 and outweigh real ones a million times.

    Unless `buses` is False, they also stand at star points and open ends, where no real one can.
    """
    idle = case.buses.added & (buses is not False)
    if buses is True:
        idle |= case.buses.load == 0
        idle[case.generators.bus] = False
        reference = find_islands(case, case.topology).reference
        idle[reference[reference >= 0]] = False  # a dead island has none
    listed = [case.bus_index(bus) for bus in buses] if isinstance(buses, list) else []
    numbers = case.buses.number[list(dict.fromkeys([*listed, *np.flatnonzero(idle)]))].tolist()
    best = min((meter.sigma for meter in meters if meter.kind in ("p", "q")), default=1e-3)
    sigma = _CONSTRAINT_SHARE * best
    return [Meter(kind, sigma, bus, trusted=True) for bus in numbers for kind in ("p", "q")]


def with_constraints(scan: Scan, constraints: Sequence[Meter]) -> Scan:
    """With a reading of 0 for each of them after its own."""
    sigma = scan.sigma
    if sigma is not None:
        sigma = np.concatenate([sigma, [meter.sigma for meter in constraints]])
    values = np.concatenate([scan.values, np.zeros(len(constraints))])
    return replace(scan, values=values, sigma=sigma)
