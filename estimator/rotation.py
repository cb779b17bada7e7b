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
_MISALIGNED = 0.05  # radians; a start that is off by less converges without being rotated
_SIGNIFICANT_AFTER_JUMP = 1.0  # standard deviations of a rate
_RATE_WANDER = 0.1  # the variance that a step adds to ω, as a share of Θ's unexplained wander
_LEARNING_RATE = 0.1  # of the wander's variance
_EXPLAINED = 2.0  # times what the method's process noise gives: up to here, wander is no rotation
_HOLD_SCANS = 20  # for so long after a sudden or wandering Θ, it is followed scan by scan


@dataclass(frozen=True, eq=False)
class Rotation:
    """From one scan to the next, by bus."""

    angle: Floats
    variance: Floats  # of the part of `angle` that may be no common rotation at all
    angle_variance: Floats  # of Θ itself, where it is applied
    rate: Floats  # ω in radians a step; NaN in an island without angle readings


class RotationTracker:
    """Keeps one filter of Θ and ω for each island with angle readings."""

    def __init__(self) -> None:
        self._islands: dict[int, _Island] = {}
        self._step, self._label = -1, np.zeros(0, np.int64)

    def step(
        self,
        old: Readings,
        new: Readings,
        estimate: Complexes,
        predicted: Complexes,
        explained: float,
    ) -> Rotation:
        """`estimate` is the method's for `old`, and `predicted` is F times that.

        `explained` is the variance that the method's own process noise gives an angle in one step.
        """
        label = new.network.islands.label
        if old.step != self._step or not np.array_equal(label, self._label):
            self._islands = {}
        self._step, self._label = new.step, label
        bus, found = new.network.model.bus, np.zeros((4, label.max() + 1))
        found[3], first = np.nan, np.zeros(label.max() + 1)
        for number in new.phasor_islands.tolist():
            if number not in self._islands:
                self._islands[number] = _Island(_angle_meters(new, number), old)
                if number not in old.phasor_islands:  # so the method's common angle is arbitrary
                    first[number] = _misalignment(new, predicted, number)
        expected = angle_changes(estimate, predicted)
        for number, island in self._islands.items():
            island.check_lag(old, estimate)
            found[:, number] = island.step(new, new.step - old.step, expected[bus], explained)
        found[:2] += first, first**2
        return Rotation(*found[:, label])

    def after_jump(self) -> None:
        """A method has had to start afresh. If a rotation could be why, less proof will do."""
        for island in self._islands.values():
            island.assume_rotation_past(_SIGNIFICANT_AFTER_JUMP)


def angle_changes(before: Complexes, after: Complexes) -> Floats:
    return np.angle(after * before.conj())


def aligned_to_phasors(v: Complexes, readings: Readings) -> Complexes:
    """`v` as a start, with each island rotated that its angle readings show to be far off."""
    angles = np.zeros(len(readings.network.islands.reference))
    for island in readings.phasor_islands.tolist():
        angles[island] = _misalignment(readings, v, island)
    return v * np.exp(1j * angles)[readings.network.islands.label] if angles.any() else v


def _misalignment(readings: Readings, v: Complexes, island: int) -> float:
    """The angle by which the island's angle readings lead `v`, or 0 if that is small."""
    model, meters = readings.network.model, _angle_meters(readings, island)
    meters = meters[readings.weight[meters] > 0]
    if (voltages := model.kind[meters] == "va").any():
        meters, angles = meters[voltages], np.angle(v[model.bus[meters[voltages]]])
    else:
        angles = model.values(v)[meters]
    off = _robust_mean(readings.values[meters] - angles, readings.polar_weight[meters])
    return off if abs(off) > _MISALIGNED else 0.0


def _angle_meters(readings: Readings, island: int) -> Ints:
    model = readings.network.model
    return np.flatnonzero(model.is_angle & (readings.network.islands.label[model.bus] == island))


class _Island:
    """The filter of one island's Θ and ω."""

    def __init__(self, meters: Ints, first: Readings) -> None:
        self._meters, self._is_voltage = meters, first.network.model.kind[meters] == "va"
        self._offsets = np.full(len(meters), np.nan)  # each angle as last read, less Θ as measured
        self._state, self._covariance = np.zeros(2), np.zeros((2, 2))
        self._wander, self._noise, self._scans = 0.0, 0.0, 0
        self._rotates, self._unsteady_scans = False, 0
        self._lag = _Lag()
        self._measure(first)

    def assume_rotation_past(self, deviations: float) -> None:
        self._rotates |= self._state[1] ** 2 > deviations**2 * self._covariance[1, 1]

    def check_lag(self, readings: Readings, estimate: Complexes) -> None:
        """A rotation too slow to stand out from the wander still leaves the estimates behind."""
        meters = self._meters[self._is_voltage & (readings.weight[self._meters] > 0)]
        if len(meters) and not self._rotates:
            at_meters = estimate[readings.network.model.bus[meters]]
            behind = np.angle(np.exp(1j * readings.values[meters]) * at_meters.conj())
            self._rotates = self._lag.update(_robust_mean(behind, readings.weight[meters]))

    def step(
        self, readings: Readings, span: int, expected: Floats, explained: float
    ) -> tuple[float, float, float, float]:
        """The fields of `Rotation`."""
        self._offsets += expected[self._meters]
        before, f = self._state[0], np.array([[1, span], [0, 1]])
        if self._rotates or self._unsteady_scans:  # the method may have taken rotation for noise
            explained = min(explained, _EXPLAINED * self._noise / span)
        unexplained = max(span * (self._wander - _EXPLAINED * explained) - self._noise / 2, 0)
        self._state, self._covariance = f @ self._state, f @ self._covariance @ f.T
        self._covariance += np.diag(
            [span * max(self._wander, explained), _RATE_WANDER * unexplained]
        )
        share, sudden = 1.0, 0.0
        if (measured := self._measure(readings)) is not None:
            sudden, noise = self._correct(*measured, span), measured[1]
            self._noise = noise
            self.assume_rotation_past(_SIGNIFICANT)
            unsteady = (sudden and self._scans > 2) or unexplained > span * explained
            self._unsteady_scans = _HOLD_SCANS if unsteady else max(self._unsteady_scans - 1, 0)
            if not self._unsteady_scans:
                # Where the method's own process noise moves the angle, it follows that by itself.
                share = 1 / (1 + (self._scans - 2) ** 2 * span * explained / noise)
        rate = self._state[1] if self._scans > 1 else np.nan
        if not (self._rotates or self._unsteady_scans):
            return 0.0, 0.0, 0.0, rate
        steady = span * self._state[1]
        variance = (
            unexplained + sudden + span**2 * self._covariance[1, 1] + share * span * explained
        )
        angle = steady + share * (self._state[0] - before - steady)
        return angle, variance, share * self._covariance[0, 0], rate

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

    def _correct(self, innovation: float, noise: float, span: int) -> float:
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
        return sudden


class _Lag:
    """Whether a series keeps to one side: its moving mean against the scatter of its changes."""

    MEMORY, LEAST_SCANS = 0.8, 6

    def __init__(self) -> None:
        self._mean, self._last, self._squares, self._scans = 0.0, 0.0, 0.0, 0

    def update(self, value: float) -> bool:
        """Adds a value. Returns whether the moving mean now differs significantly from 0."""
        self._mean += (1 - self.MEMORY) * (value - self._mean)
        self._squares += (value - self._last) ** 2 / 2 * bool(self._scans)
        self._last, self._scans = value, self._scans + 1
        if self._scans < self.LEAST_SCANS:
            return False
        variance = self._squares / (self._scans - 1) * (1 - self.MEMORY) / (1 + self.MEMORY)
        doubt = 1 + self.LEAST_SCANS / self._scans  # about that variance
        return self._mean**2 > _SIGNIFICANT**2 * doubt * max(variance, 1e-16)


def _robust_mean(angles: Floats, weight: Floats) -> float:
    """The weighted mean of the angles near their median. Of two that disagree, that nearer 0."""
    phasors = np.exp(1j * angles)
    centre = np.angle(phasors.sum())
    around = np.angle(phasors * np.exp(-1j * centre))
    tie = [np.angle(np.exp(-1j * centre))] * (1 - len(around) % 2)
    median = np.median(np.concatenate([around, tie]))
    off = np.abs(around - median)
    near = off <= 5 * np.maximum(np.sqrt(2 / weight), 1.5 * np.sort(off)[(len(off) - 1) // 2])
    mean = np.average(around[near], weights=weight[near]) if near.any() else median
    return float(np.angle(np.exp(1j * (centre + mean))))
