"""Many scans under one topology as one: z̄ = h(v̄) + the mean of their residuals.

Unlike the mean of the readings, that holds while the grid moves, phasors rotate and readings fail.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.fitting import kernels
from estimator.fitting.readings import Readings, rotated_like
from grid.arrays import Complexes, Floats

FULL_SCAN = 0.7  # of the most readings that a scan has. One with fewer is not averaged
_BUSES_OF_GROUPS = 6000  # groups times buses, which bounds the work
_CLEAR_SIGMAS = 8.0  # a smaller current's magnitude is biased by its noise, and has no direction


@dataclass(frozen=True, eq=False)
class Group:
    """The average of some scans, as one scan with its state."""

    readings: Readings
    voltage: Complexes
    scans: int


def most_groups(n_bus: int, wanted: int) -> int:
    """The work of a calibration grows with the cube of their number."""
    return max(min(wanted, _BUSES_OF_GROUPS // n_bus), 2)


class Average:
    """Running sums of the residuals and voltages of the scans so far."""

    def __init__(self, meters: int) -> None:
        self._count, self._sum, self._squares, self._lasting = np.zeros((4, meters))
        self._reads, self.scans = np.zeros(meters, np.int64), 0
        self._v: Complexes  # the sum of the voltages, each rotated like the first

    def add(self, readings: Readings, v: Complexes, residual: Floats) -> None:
        """`readings` include the rejected ones, and `residual` is z − h(v)."""
        weighted = readings.weight * residual
        self._count += readings.weight
        self._sum += weighted
        self._squares += weighted * residual
        if readings.lasting is not None:
            self._lasting += readings.polar_weight * readings.lasting
        self._reads += readings.weight > 0
        self._v = self._v + rotated_like(v, self._v, readings.network) if self.scans else v
        self._last, self._last_v, self.scans = readings, v, self.scans + 1

    def residuals(self) -> tuple[Floats, Floats]:
        """Their means and weights. A meter that scatters more than its σ says gets less weight."""
        mean = self._sum / np.where(self._count > 0, self._count, 1)
        scatter = (self._squares - self._sum * mean) / np.maximum(self._reads - 1, 1)
        usual = np.median(scatter[self._reads > 1]) if (self._reads > 1).any() else 1
        weight = self._count / np.maximum(scatter, max(usual, 1))
        weight /= 1 + self._lasting
        last, model = self._last, self._last.network.model
        faint = (model.kind == "im") & ~(np.abs(last.values) > _CLEAR_SIGMAS * model.sigma)
        faint |= (model.kind == "ia") & (last.form != kernels.LINEAR)
        # The rows of angles and phasors take their form from the last scan, so it must have them.
        formed = (last.weight > 0) | ~(model.is_angle | model.is_magnitude)
        return mean, weight * (formed & ~faint)

    def group(self) -> Group:
        (mean, weight), last = self.residuals(), self._last
        v = rotated_like(self._v / self.scans, self._last_v, last.network)
        z = last.network.linearise(v, last.form, last.rotation)[0] + mean
        return Group(replace(last, z=z, weight=weight), v, self.scans)
