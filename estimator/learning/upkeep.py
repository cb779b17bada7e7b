"""When a bank of factors is made anew. On a large grid that takes a pole in each scan."""

from collections.abc import Generator
from math import log

import numpy as np

from estimator.fitting.readings import Readings
from estimator.learning.bank import POLES, FactorBank, Linearisation, build
from estimator.learning.timing import Cadence
from grid.arrays import Complexes

_BUSES_PER_SCAN = 2500  # poles times buses: a few milliseconds of work
_MOVED = 0.03  # per-unit or radians, of a magnitude or across a branch
_LEAST_STEP, _LARGEST_STEP = 0.3, 8  # q against the one that the poles were placed for


class Upkeep:
    def __init__(self, n_bus: int) -> None:
        self._poles_per_scan = max(1, _BUSES_PER_SCAN // n_bus)
        self.scans = -(-len(POLES) // self._poles_per_scan)  # that a bank takes
        self._building: Generator[None, None, FactorBank] | None = None

    @property
    def busy(self) -> bool:
        return self._building is not None

    def begin(self, at: Linearisation) -> None:
        self._building = build(at)

    def work(self, at_once: bool = False) -> FactorBank | None:
        """This scan's share of the work. Returns the bank when it is whole."""
        building, self._building = self._building, None
        if building is not None:
            try:
                for _ in range(len(POLES) if at_once else self._poles_per_scan):
                    next(building)
            except StopIteration as end:
                return end.value
            self._building = building
        return None


def is_outdated(
    bank: FactorBank, v: Complexes, readings: Readings, cadence: Cadence, step: float
) -> bool:
    at, branches = bank.at, readings.network.model.case.branches
    if at.network is not readings.network or not _LEAST_STEP < step / at.step < _LARGEST_STEP:
        return True
    if abs(log(cadence.interval / at.cadence.interval)) > log(2):
        return True
    ratio = np.divide(v, at.voltage, out=np.ones_like(v), where=at.voltage != 0)
    across = np.abs(ratio[branches.from_bus] - ratio[branches.to_bus]) * at.network.model.topology.closed
    return bool(max(np.abs(np.abs(ratio) - 1).max(), across.max(initial=0)) > _MOVED)
