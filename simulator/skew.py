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
from scenarios.setup import Setup
from simulator.randomness import stream


class _Instant(NamedTuple):
    values: Floats
    topology: Topology
    eventful: bool


class Skew:
    def __init__(self, setup: Setup, is_angle: Bools) -> None:
        scenario, self._rtus, self._is_angle = setup.scenario, setup.plan.rtus, is_angle
        most = scenario.rtus.skew_s / scenario.step_s
        self._lags = most * stream(scenario.seed, "skew").random(len(self._rtus))  # in steps
        self._past: deque[_Instant] = deque(maxlen=math.floor(most) + 2)  # the newest first

    def remember(self, values: Floats, topology: Topology, eventful: bool) -> None:
        self._past.appendleft(_Instant(values, topology, eventful))

    def scan(self) -> tuple[Floats, Topology]:
        """At the latest step. Before step 0 the grid stood still."""
        past, now = self._past, self._past[0]
        values, closed, tap = now.values.copy(), now.topology.closed.copy(), now.topology.tap.copy()
        for rtu, lag in zip(self._rtus, self._lags.tolist(), strict=True):
            later, earlier = (past[min(int(lag) + k, len(past) - 1)] for k in (0, 1))
            change = later.values[rtu.meters] - earlier.values[rtu.meters]
            change = np.where(self._is_angle[rtu.meters], np.angle(np.exp(1j * change)), change)
            share = (1 - lag % 1) * (not later.eventful)
            values[rtu.meters] = earlier.values[rtu.meters] + share * change
            closed[rtu.breakers] = earlier.topology.closed[rtu.breakers]
            tap[rtu.taps] = earlier.topology.tap[rtu.taps]
        return values, Topology(closed, tap)
