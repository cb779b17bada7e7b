"""Each island's common angle Θ and its rate ω. Off the nominal frequency, all phasors rotate.

The mean change of an island's measured angles is tracked by a Kalman filter of two states,

    Θ[k+1] = Θ[k] + ω[k] + wander,    ω[k+1] = ω[k] + a tenth of that wander's variance,

which learns the wander from its own innovations. A method rotates what it remembers by the change
in Θ. Until the phasors show a rotation, none is applied, and the method is as it would be without.
"""

from dataclasses import dataclass

import numpy as np

from estimator.fitting.readings import Readings
from grid.arrays import Complexes, Floats, Ints

_SIGNIFICANT = 4.5  # in standard deviations: of a rate, and of an innovation
_RATE_WANDER = 0.1  # the variance that a step adds to ω, as a share of what it adds to Θ
_LEARNING_RATE = 0.1
_HOLD_SCANS = 30  # for so long after the last sign of rotation, since a swing's rate crosses 0


@dataclass(frozen=True, eq=False)
class Rotation:
    """From one scan to the next, by bus."""

    angle: Floats
    variance: Floats  # of the part of `angle` that may be no common rotation at all
    angle_variance: Floats  # of Θ itself, where it is applied
    rate: Floats  # ω in radians a step; NaN in an island without angle readings


class RotationTracker:
    def __init__(self) -> None:
        self._islands: dict[int, _Island] = {}
        self._step, self._label = -1, np.zeros(0, np.int64)

    def step(self, old: Readings, new: Readings, expected: Floats, explained: float) -> Rotation:
        """`expected` is each bus's change of angle by F. `explained` is the variance that the
        method's own process noise gives an angle in one step."""
        label = new.network.islands.label
        if old.step != self._step or not np.array_equal(label, self._label):
            self._islands = {}
        self._step, self._label = new.step, label
        bus, found = new.network.model.bus, np.zeros((4, label.max() + 1))
        found[3] = np.nan
        for number in new.phasor_islands.tolist():
            if number not in self._islands:
                self._islands[number] = _Island(_angle_meters(new, number), old)
        for number, island in self._islands.items():
            found[:, number] = island.step(new, new.step - old.step, expected[bus], explained)
        return Rotation(*found[:, label])


def angle_changes(before: Complexes, after: Complexes) -> Floats:
    return np.angle(after * before.conj())


def _angle_meters(readings: Readings, island: int) -> Ints:
    model = readings.network.model
    return np.flatnonzero(model.is_angle & (readings.network.islands.label[model.bus] == island))


class _Island:
    def __init__(self, meters: Ints, first: Readings) -> None:
        self._meters, self._is_voltage = meters, first.network.model.kind[meters] == "va"
        self._offsets = np.full(len(meters), np.nan)  # each angle as last read, less Θ as measured
        self._state, self._covariance = np.zeros(2), np.zeros((2, 2))
        self._wander, self._scans, self._hold = 0.0, 0, 0
        self._measure(first)

    def step(
        self, readings: Readings, span: int, expected: Floats, explained: float
    ) -> tuple[float, float, float, float]:
        """The fields of `Rotation`."""
        self._offsets += expected[self._meters]
        before, f = self._state[0], np.array([[1, span], [0, 1]])
        wander = span * max(self._wander, explained)
        self._state, self._covariance = f @ self._state, f @ self._covariance @ f.T
        self._covariance += np.diag([wander, span * _RATE_WANDER * self._wander])
        if (measured := self._measure(readings)) is not None:
            wander += self._correct(*measured, span, explained)
        rate = self._state[1] if self._scans > 1 else np.nan
        if not self._hold:
            return 0.0, 0.0, 0.0, rate
        return self._state[0] - before, wander, self._covariance[0, 0], rate

    def _measure(self, readings: Readings) -> tuple[float, float] | None:
        """The innovation of Θ and the variance of its noise, if any angle was read before too."""
        weight = readings.polar_weight[self._meters]
        present, angle = weight > 0, readings.values[self._meters]
        known = present & ~np.isnan(self._offsets)
        if (known & self._is_voltage).any():  # a current's angle also moves with its power factor
            known &= self._is_voltage
        found = None
        if known.any():
            changes = angle[known] - self._offsets[known] - self._state[0]
            found = _robust_mean(changes, weight[known]), 1 / weight[known].sum()
        elif present.any() and not self._scans:
            self._scans, self._covariance = 1, np.diag([1 / weight[present].sum(), 0])
        self._offsets[present] = angle[present] - self._state[0] - (found[0] if found else 0)
        return found

    def _correct(self, innovation: float, noise: float, span: int, explained: float) -> float:
        """Returns the variance that a sudden change has added to Θ."""
        self._scans += 1
        variance, sudden = self._covariance[0, 0] + noise, 0.0
        if innovation**2 > _SIGNIFICANT**2 * variance:
            sudden = innovation**2
        if self._scans == 2:  # nothing is known of the rate yet
            self._covariance += 1e6 * (variance + sudden) * np.outer([1, 1 / span], [1, 1 / span])
        else:
            excess = min(innovation**2, 9 * variance) - variance
            share = self._covariance[0, 0] / variance
            self._wander = max(self._wander + _LEARNING_RATE * share**2 * excess / span, 0)
            # It may be a step in the angle or in the rate. The next scan tells which.
            self._covariance += sudden * np.array([[2, 1 / span], [1 / span, 1 / span**2]])
        gain = self._covariance[0] / (self._covariance[0, 0] + noise)
        self._state = self._state + gain * innovation
        self._covariance = self._covariance - np.outer(gain, self._covariance[0])
        rotating = self._state[1] ** 2 > _SIGNIFICANT**2 * self._covariance[1, 1]
        wandering = span * (self._wander - 4 * explained) > noise
        self._hold = _HOLD_SCANS if sudden or rotating or wandering else max(self._hold - 1, 0)
        return sudden


def _robust_mean(angles: Floats, weight: Floats) -> float:
    """Of those near their median. Between two that disagree, the one nearer 0 is taken."""
    phasors = np.exp(1j * angles)
    centre = np.angle(phasors.sum())
    around = np.angle(phasors * np.exp(-1j * centre))
    tie = [np.angle(np.exp(-1j * centre))] * (1 - len(around) % 2)
    median = np.median(np.concatenate([around, tie]))
    off = np.abs(around - median)
    near = off <= 5 * np.maximum(np.sqrt(2 / weight), 1.5 * np.sort(off)[(len(off) - 1) // 2])
    mean = np.average(around[near], weights=weight[near]) if near.any() else median
    return float(np.angle(np.exp(1j * (centre + mean))))
