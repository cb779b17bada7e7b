"""A quick estimate for a scan whose own fit is not ready, by the gain factor of the last one:

    v = v₀ + G⁻¹·HᵀW·r,    r = z − h(v₀).

v₀ is the last estimate, rotated as far as the angle readings have since. The rows and weights are
those of the last fit, so the readings that it left out stay out. Residuals are clipped, so that a
gross error has a bounded effect.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.detection.residuals import robust_deviation
from estimator.fitting.gain import GainFactor
from estimator.fitting.gauss_newton import moved
from estimator.fitting.readings import Metering, Network, Readings, published_voltage, rotated_like
from grid.arrays import Bools, Complexes, Floats, Ints

_LARGE_RESIDUAL = 10.0  # in σ, or in the residuals' own spread if that is wider


@dataclass(frozen=True, eq=False)
class LastFit:
    """What is kept of the latest scan that has had its whole fit."""

    used: Readings
    factor: GainFactor
    fitted: Complexes  # where the factor was taken
    voltage: Complexes
    phasor_islands: Ints

    def follow(self, metering: Metering, values: Floats) -> Complexes | None:
        """None if the step does not bring the estimate nearer to the readings."""
        network = self.used.network
        v = rotated_like(self.voltage, self.fitted, network, but=self.phasor_islands)
        rotation = _island_rotation(network, values, self.used.weight > 0, v)
        rotated_back = values - rotation[network.model.bus] * network.model.is_angle
        terms = metering.restated(self.used, rotated_back).terms(v)
        sizes = np.abs(terms.residual) * np.sqrt(terms.weight)
        limit = _LARGE_RESIDUAL * max(robust_deviation(sizes[terms.weight > 0]), 1)
        terms = replace(terms, weight=terms.weight * limit / np.maximum(sizes, limit))
        pattern = self.factor.pattern
        step = self.factor.solve(pattern.gradient([terms]))
        if not pattern.after_step(terms, step).cost <= terms.cost:
            return None
        return published_voltage(
            moved(v, step) * np.exp(1j * rotation), network, self.phasor_islands
        )


def _island_rotation(network: Network, values: Floats, used: Bools, v: Complexes) -> Floats:
    """By bus: the mean rotation of its island's voltage angle readings against `v`."""
    angles, label = network.voltage_angles, network.islands.label
    read = angles[used[angles] & ~np.isnan(values[angles])]
    buses = network.model.bus[read]
    phasors = np.exp(1j * values[read]) * v[buses].conj()
    sums = (np.bincount(label[buses], part, len(v)) for part in (phasors.imag, phasors.real))
    return np.arctan2(*sums)[label]
