"""RTUs that sample before the step, each by a time of its own, as when a master polls in turn.

Between two steps a reading is interpolated. An event falls on a step, so a reading from just before
that step is the earlier step's. An RTU's breakers and taps are as old as its readings.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from grid.arrays import Bools, Floats
from grid.case import Topology
from grid.readers.meter_list import Switch
from scenarios.plan import Rtu
from scenarios.setup import Setup
from simulator.randomness import stream


class _Instant(NamedTuple):
    values: Floats
    topology: Topology
    eventful: bool


class Skew:
    """Keeps the latest steps, and reads each RTU's meters and switches at its own lag."""

    def __init__(self, setup: Setup, is_angle: Bools) -> None:
        scenario, self._rtus, self._is_angle = setup.scenario, setup.plan.rtus, is_angle
        self._switches = [_switches_of(rtu) for rtu in self._rtus]
        most = scenario.rtus.skew_s / scenario.step_s
        self._lags = most * stream(scenario.seed, "skew").random(len(self._rtus))  # in steps
        self._past: deque[_Instant] = deque(maxlen=math.floor(most) + 2)  # the newest first

    def remember(self, values: Floats, topology: Topology, eventful: bool) -> None:
        self._past.appendleft(_Instant(values, topology, eventful))

    def scan(self) -> tuple[Floats, Topology]:
        """At the latest step. Before step 0 the grid stood still."""
        past, now = self._past, self._past[0]
        values, closed, tap = now.values.copy(), now.topology.closed.copy(), now.topology.tap.copy()
        for rtu, (breakers, taps), lag in zip(
            self._rtus, self._switches, self._lags.tolist(), strict=True
        ):
            later, earlier = (past[min(int(lag) + k, len(past) - 1)] for k in (0, 1))
            change = later.values[rtu.meters] - earlier.values[rtu.meters]
            change = np.where(self._is_angle[rtu.meters], np.angle(np.exp(1j * change)), change)
            share = (1 - lag % 1) * (not later.eventful)
            values[rtu.meters] = earlier.values[rtu.meters] + share * change
            closed[breakers] = earlier.topology.closed[breakers]
            tap[taps] = earlier.topology.tap[taps]
        return values, Topology(closed, tap)


def _switches_of(rtu: Rtu) -> tuple[list[int], list[int]]:
    """The branches whose breakers and whose taps it reports, those of its point list included."""
    listed = [point.source for point in rtu.listed if isinstance(point.source, Switch)]
    return (
        rtu.breakers + [switch.branch for switch in listed if switch.kind == "breaker"],
        rtu.taps + [switch.branch for switch in listed if switch.kind == "tap"],
    )
