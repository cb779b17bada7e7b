"""Tells when a machine has slipped a pole against the others of its island."""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from simulator.models.machines.unit import Fields

_INFINITE = 1e12  # the weight of an infinite bus


class Synchronism:
    """A rotor is out of step once it has moved by 180° against its island's median rotor.

    The median is by stored energy. Each machine is reported once, until the islands change.
    """

    def __init__(self, machines: Fields) -> None:
        self._machines, self._steady = machines, machines["delta"].copy()
        self._energy = np.minimum(machines["inertia"] * machines["rating"], _INFINITE)
        self._island = np.zeros(0, np.int64)
        self._reported = np.zeros(len(machines), bool)

    def update(self, island_of_bus: Ints) -> list[int]:
        """Returns the machines that have fallen out of step since the last call."""
        island, running = island_of_bus[self._machines["bus"]], self._machines["running"]
        if not np.array_equal(island, self._island):  # whole turns made while apart do not count
            self._steady += 2 * np.pi * np.round(self._slips(island, running) / (2 * np.pi))
            self._island, self._reported = island, np.zeros_like(self._reported)
        lost = running & ~self._reported & (np.abs(self._slips(island, running)) > np.pi)
        self._reported |= lost
        return np.flatnonzero(lost).tolist()

    def _slips(self, island: Ints, running: Bools) -> Floats:
        moved, energy = self._machines["delta"] - self._steady, self._energy * running
        slips = np.zeros(len(moved))
        for label in np.unique(island[running]):
            members = np.flatnonzero(island == label)
            members = members[np.argsort(moved[members])]
            below = np.cumsum(energy[members])
            slips[members] = moved[members] - moved[members[np.searchsorted(below, below[-1] / 2)]]
        return slips
