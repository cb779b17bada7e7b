"""Scans as weighted rows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.fitting import kernels
from estimator.fitting.terms import Pattern, Place, Terms
from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Case, Topology
from grid.equations import MeterModel
from grid.flat import flat_voltage
from grid.meters import VOLTAGE_KINDS, Meter
from grid.network import find_islands
from grid.observability import Observer
from grid.scan import Scan

# Normal equations lose a weak row beside one this much stronger, so no row may be stronger still.
_STRENGTH_RANGE = 1e11

_CONSTRAINT = 0.01  # of the usual σ: a trusted meter below it, such as a zero injection, is exact

# A faint phasor, as in an unloaded line, is lost in its magnitude's noise. Its angle means nothing,
# so it is as uncertain across as along. It becomes faint below the first of these magnitudes, in σ,
# and stays faint up to the second, since a weight that jumps to and fro upsets the filters.
_FAINT, _CLEAR = 1.0, 8.0

NO_ISLANDS = np.zeros(0, np.int64)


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
        self.angles, self.active_count = np.flatnonzero(model.is_angle), int(self.active.sum())
        self.no_rotation = np.ones(len(model.meters), complex)

    def under(self, topology: Topology | None, case: Case | None = None) -> "Network":
        """As `MeterModel.under`."""
        model = self.model.under(topology, case)
        return self if model is self.model else Network(model)

    def linearise(
        self, v: Complexes, form: Ints | None = None, rotation: Complexes | None = None
    ) -> tuple[Floats, Complexes]:
        """h(v) and its Jacobian. By default each row is the meter's own equation."""
        if form is None or rotation is None:
            form, rotation = self.form, self.no_rotation
        value, jacobian = np.empty(len(form)), np.empty(len(self.pattern.columns), complex)
        a, b = self.model.a.data, self.model.b.data
        kernels.linearise(*self.pattern, a, b, form, rotation, v, value, jacobian)
        return value, jacobian

    @cached_property
    def voltage_angles(self) -> Ints:
        return np.flatnonzero(self.model.kind == "va")

    @cached_property
    def flat(self) -> Complexes:
        return flat_voltage(self.model.case, self.model.topology, self.islands)


@dataclass(eq=False)
class Readings:
    """One scan. A phasor's two rows are linear: its parts along and across the angle read."""

    step: int
    network: Network
    z: Floats
    weight: Floats  # 0 for a missing reading
    form: Ints
    rotation: Complexes
    polar_weight: Floats  # of the same readings as plain magnitudes and angles
    values: Floats  # as they were read, NaN where missing
    idle_residuals: Floats  # what meters on open branches and dead buses read, in σ; otherwise 0
    lasting: Floats | None = None  # the variance of held values' errors that is the same each scan

    def stray(self, limit: float) -> Bools:
        """The readings over `limit` σ on open branches and dead buses, which should read 0."""
        return np.abs(self.idle_residuals) > limit

    def scaled(self, factor: Floats | Bools) -> "Readings":
        """With each weight multiplied by its factor; 0 leaves a reading out."""
        return replace(self, weight=self.weight * factor, polar_weight=self.polar_weight * factor)

    def terms(self, v: Complexes, state: int = 0) -> Terms:
        value, jacobian = self.network.linearise(v, self.form, self.rotation)
        return Terms(Place("meters", state), self.z - value, jacobian, self.weight)

    def weighted_residuals(self, v: Complexes) -> Floats:
        """|z − h(v)| / σ."""
        return np.abs(self.terms(v).residual) * np.sqrt(self.weight)

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.weight))

    @property
    def is_whole(self) -> bool:
        """Whether every meter that could be read is."""
        return self.count == self.network.active_count

    @property
    def degrees_of_freedom(self) -> int:
        """m − n, of its χ² when it is fitted alone."""
        live_islands = np.count_nonzero(self.network.islands.reference >= 0)
        free_angles = live_islands - len(self.phasor_islands)
        return self.count - int(2 * np.count_nonzero(self.network.live) - free_angles)

    @property
    def unknowns(self) -> int:
        """The most real unknowns of the state that it can determine."""
        return min(2 * int(np.count_nonzero(self.network.live)), self.count)

    @cached_property
    def phasor_islands(self) -> Ints:
        """The islands whose common angle is measured."""
        if not len(self.network.angles):
            return NO_ISLANDS
        model = self.network.model
        return np.unique(self.network.islands.label[model.bus[model.is_angle & (self.weight > 0)]])


class Metering:
    """Prepares scans, and follows their topology."""

    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self.case, self.network = case, Network(MeterModel(case, meters))
        model = self.network.model
        self.has_angles = bool(model.is_angle.any())
        self._magnitudes, self._angles = _phasors(meters if self.has_angles else ())
        self._faint_below = np.full(len(self._angles), (_FAINT + _CLEAR) / 2)
        self.trusted = np.array([meter.trusted for meter in meters], bool)
        self._usual: tuple[Network | None, Floats] = None, model.sigma  # the weights, and for what
        self.observer = Observer(case, meters)
        self.constraints = self.trusted & (model.sigma < _CONSTRAINT * np.median(model.sigma))
        self._is_voltage = np.isin(model.kind, VOLTAGE_KINDS)
        self.usual_strength = self._weak_strength(model.sigma)
        # Where an angle may be measured, holding the reference bus must not fight the reading.
        self.reference_weight = 1e-3 if self.has_angles else 1e3 * self.usual_strength

    def prepare(self, scan: Scan) -> Readings:
        """The scan as weighted rows. Its topology becomes that of `network`."""
        readings = self.suppose(scan)
        self.network = readings.network
        return readings

    def suppose(self, scan: Scan) -> Readings:
        """As `prepare`, but for a topology that is only a guess: `network` stays as it is."""
        network = self.network.under(scan.topology)
        model = network.model
        sigma = model.sigma if scan.sigma is None else scan.sigma
        weak = self.usual_strength if scan.sigma is None else self._weak_strength(sigma)
        present = ~np.isnan(scan.values) & network.active
        z = np.where(present, scan.values, 0)
        if scan.sigma is not None or self._usual[0] is not network:
            self._usual = (
                None if scan.sigma is not None else network,
                self.capped(1 / sigma**2, network.gain, weak),
            )
        weight = polar_weight = present * self._usual[1]
        form, rotation = network.form, network.no_rotation
        if self.has_angles:
            form, rotation, angles = form.copy(), rotation.copy(), network.angles
            rotation[angles], z[angles] = np.exp(-1j * z[angles]), 0
            whole = present[self._magnitudes] & present[self._angles]
            along, across = self._magnitudes[whole], self._angles[whole]
            form[along] = form[across] = kernels.LINEAR
            rotation[along], rotation[across] = rotation[across], -1j * rotation[across]
            weight = weight.copy()
            sigma_across = np.hypot(z[along], sigma[along]) * sigma[across]
            faint = np.abs(z[along]) < self._faint_below[whole] * sigma[along]
            self._faint_below = self._faint_below.copy()  # copies of `self` share the old one
            self._faint_below[whole] = np.where(faint, _CLEAR, _FAINT)
            weight[across] = 1 / np.maximum(sigma_across, faint * sigma[along]) ** 2
            weight = self.capped(weight, network.gain, weak)
        idle = np.zeros(len(z))
        if len(rows := network.idle):
            idle[rows] = np.nan_to_num(scan.values[rows] / sigma[rows])
        return Readings(
            scan.step,
            network,
            z,
            weight,
            form,
            rotation,
            polar_weight,
            scan.values,
            idle,
            np.maximum(sigma**2 - model.sigma**2, 0) if scan.held else None,
        )

    def restated(self, like: Readings, values: Floats) -> Readings:
        """Other values in the rows of `like`, whose phasors keep their directions."""
        z, rotation = values.copy(), like.rotation
        if self.has_angles:
            phasors, plain = np.zeros(len(z), complex), like.form == kernels.ANGLE
            measured = values[self._magnitudes] * np.exp(1j * values[self._angles])
            phasors[self._magnitudes] = phasors[self._angles] = measured
            z = np.where(like.form == kernels.LINEAR, (rotation * phasors).real, z)
            rotation = rotation.copy()
            rotation[plain], z[plain] = np.exp(-1j * np.nan_to_num(z[plain])), 0 * z[plain]
        present = ~np.isnan(z)
        return replace(like.scaled(present), z=np.where(present, z, 0), rotation=rotation)

    def capped(self, weight: Floats, gain: Floats, weak: float | None = None) -> Floats:
        """`weight`, lowered where a row would be too strong for the normal equations."""
        ceiling = _STRENGTH_RANGE * (weak or self.usual_strength)
        return np.minimum(weight, ceiling / np.maximum(gain, 1e-12))

    def unobservable(self, readings: Readings, earlier: Bools | bool = False) -> Bools:
        """By bus: it is live, and neither these readings nor the `earlier` meters determine it."""
        present = (readings.weight > 0) | ~readings.network.active | earlier
        return self.observer.unobserved(present, readings.network.model.topology)

    def _weak_strength(self, sigma: Floats) -> float:
        """The weight × |Jacobian row|² of a weak row that must still count."""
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


def published_voltage(v: Complexes, network: Network, phasor_islands: Ints) -> Complexes:
    """`v` as it is published: islands without a measured angle rotated to their reference."""
    if not len(phasor_islands):
        return network.islands.align(v)
    absolute = np.zeros(len(v), bool)  # by island, of which there are at most as many as buses
    absolute[phasor_islands] = True
    return np.where(absolute[network.islands.label], v, network.islands.align(v))


def rotated_like(
    v: Complexes, model: Complexes, network: Network, but: Ints = NO_ISLANDS
) -> Complexes:
    """`v` with the common angle of each island, `but` those listed, taken from `model`."""
    label, overlap = network.islands.label, model * v.conj()
    angle = np.arctan2(np.bincount(label, overlap.imag), np.bincount(label, overlap.real))
    angle[but] = 0
    return v * np.exp(1j * angle)[label]
