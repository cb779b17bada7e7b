"""Scans as weighted rows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.fitting import kernels
from estimator.fitting.normal import Pattern, Terms
from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Case
from grid.equations import MeterModel
from grid.flat import flat_voltage
from grid.meters import VOLTAGE_KINDS, Meter
from grid.network import find_islands
from grid.scan import Scan

# Normal equations lose a weak row beside one this much stronger, so no row may be stronger still.
_STRENGTH_RANGE = 1e11


class Network:
    """The meters under one topology."""

    def __init__(self, model: MeterModel) -> None:
        self.model, self.pattern = model, Pattern.of(model.b)
        self.islands = find_islands(model.case, model.topology)
        self.live = self.islands.live
        self.form = np.select(
            [model.is_magnitude, model.is_angle], [kernels.MAGNITUDE, kernels.ANGLE]
        ).astype(np.int64)
        self.gain = np.bincount(self.pattern.rows, np.abs(model.b.data) ** 2, len(model.meters))
        self.active = self.live[model.bus] & (self.gain > 0)
        self.idle = np.flatnonzero(~self.active & ~model.is_angle)

    def linearise(self, v: Complexes, form: Ints, turn: Complexes) -> tuple[Floats, Complexes]:
        value, slope = np.empty(len(form)), np.empty(len(self.pattern.columns), complex)
        a, b = self.model.a.data, self.model.b.data
        kernels.linearise(*self.pattern, a, b, form, turn, v, value, slope)
        return value, slope

    @cached_property
    def flat(self) -> Complexes:
        return flat_voltage(self.model.case, self.model.topology, self.islands)


@dataclass(eq=False)
class Readings:
    """One scan. A phasor's two rows are linear: its parts along and across the angle read."""

    step: int
    network: Network
    target: Floats
    weight: Floats  # 0 for a missing reading
    form: Ints
    turn: Complexes
    polar_weight: Floats  # of the same readings as plain magnitudes and angles
    idle_sigmas: Floats  # what meters on open branches and dead buses read, in σ; otherwise 0

    def stray(self, limit: float) -> Bools:
        """The readings that show life where the topology has none."""
        return np.abs(self.idle_sigmas) > limit

    def scaled(self, factor: Floats | Bools) -> "Readings":
        """With each weight multiplied by its factor; 0 leaves a reading out."""
        return replace(self, weight=self.weight * factor, polar_weight=self.polar_weight * factor)

    def terms(self, v: Complexes) -> Terms:
        value, slope = self.network.linearise(v, self.form, self.turn)
        return Terms(self.target - value, slope, self.weight)

    def sigmas(self, v: Complexes) -> Floats:
        """The size of each residual."""
        return np.abs(self.terms(v).residual) * np.sqrt(self.weight)

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.weight))

    @property
    def freedom(self) -> int:
        """The degrees of freedom of its χ², when it is fitted alone."""
        return self.count - 2 * int(self.network.live.sum()) + 1

    @property
    def unknowns(self) -> int:
        """At most so many of the state's can be read from it."""
        return min(2 * int(self.network.live.sum()), self.count)

    @cached_property
    def anchored(self) -> Ints:
        """The islands whose common angle is measured."""
        model = self.network.model
        return np.unique(self.network.islands.label[model.bus[model.is_angle & (self.weight > 0)]])


class Metering:
    """Prepares scans, and follows their topology."""

    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self.case, self.network = case, Network(MeterModel(case, meters))
        model = self.network.model
        self.has_angles = bool(model.is_angle.any())
        self._magnitudes, self._angles = _phasors(meters if self.has_angles else ())
        self.trusted = np.array([meter.trusted for meter in meters], bool)
        self._no_turn = np.ones(len(meters), complex)
        self._is_voltage = np.isin(model.kind, VOLTAGE_KINDS)
        self.usual_strength = self._weak_strength(model.sigma)
        # Where an angle may be measured, holding the reference bus must not fight the reading.
        self.pin_weight = 1e-3 if self.has_angles else 1e3 * self.usual_strength

    def prepare(self, scan: Scan) -> Readings:
        readings = self.suppose(scan)
        self.network = readings.network
        return readings

    def suppose(self, scan: Scan) -> Readings:
        """Without following its topology, which may be only a guess."""
        network = self.network
        if (model := network.model.under(scan.topology)) is not network.model:
            network = Network(model)
        sigma = model.sigma if scan.sigma is None else scan.sigma
        weak = self.usual_strength if scan.sigma is None else self._weak_strength(sigma)
        present = ~np.isnan(scan.values) & network.active
        target = np.where(present, scan.values, 0)
        weight = polar_weight = self.limit(present / sigma**2, network, weak)
        form, turn = network.form, self._no_turn
        if self.has_angles:
            form, turn = form.copy(), np.exp(-1j * target * model.is_angle)
            target[model.is_angle] = 0
            whole = present[self._magnitudes] & present[self._angles]
            along, across = self._magnitudes[whole], self._angles[whole]
            form[along] = form[across] = kernels.LINEAR
            turn[along], turn[across] = turn[across], -1j * turn[across]
            weight = weight.copy()
            weight[across] = 1 / (np.hypot(target[along], sigma[along]) * sigma[across]) ** 2
            weight = self.limit(weight, network, weak)
        idle = np.zeros(len(target))
        if len(rows := network.idle):
            idle[rows] = np.nan_to_num(scan.values[rows] / sigma[rows])
        return Readings(scan.step, network, target, weight, form, turn, polar_weight, idle)

    def limit(self, weight: Floats, network: Network, weak: float | None = None) -> Floats:
        ceiling = _STRENGTH_RANGE * (weak or self.usual_strength)
        return np.minimum(weight, ceiling / np.maximum(network.gain, 1e-12))

    def _weak_strength(self, sigma: Floats) -> float:
        """The weight × slope² of a weak row that must still count."""
        strength = np.maximum(self.network.gain, 1) / sigma**2
        voltages = strength[self._is_voltage]
        return min(np.quantile(strength, 0.1), np.median(voltages) if len(voltages) else np.inf)


def _phasors(meters: Sequence[Meter]) -> tuple[Ints, Ints]:
    """The magnitude and the angle meter of each phasor.

    Each angle takes the nearest free magnitude before it at its place, so that a PMU's pair stays
    together beside an RTU's magnitude; failing that, the next one after it.
    """
    waiting: dict[tuple[str, str], list[int]] = defaultdict(list)
    partner = {"vm": "va", "va": "vm", "im": "ia", "ia": "im"}
    pairs = []
    for index, meter in enumerate(meters):
        if meter.kind in partner:
            if others := waiting[partner[meter.kind], meter.place]:
                other = others.pop()
                pairs.append((index, other) if meter.kind[1] == "m" else (other, index))
            else:
                waiting[meter.kind, meter.place].append(index)
    table = np.array(pairs, np.int64).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def present_voltage(v: Complexes, network: Network, anchored: Ints) -> Complexes:
    """`v` as it is published: islands without a measured angle turned to their reference."""
    absolute = np.zeros(len(v), bool)  # by island, of which there are at most as many as buses
    absolute[anchored] = True
    return np.where(absolute[network.islands.label], v, network.islands.align(v))
