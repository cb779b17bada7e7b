"""A frequency for the models that have none: an offset, and a wander that returns to it.

    w[k+1] = ρ·w[k] + σ·√(1 − ρ²)·n,    ρ = exp(−Δt/τ).

The frequency is linear between steps, and every phasor turns by its integral.
"""

import math

import numpy as np

from grid.arrays import Complexes
from scenarios.schema.scenario import Scenario
from simulator.randomness import Wander, stream
from simulator.sample import Frequencies


class FrequencyDrift:
    def __init__(self, scenario: Scenario) -> None:
        settings, self._step_s = scenario.dynamics, scenario.step_s
        rho = math.exp(-self._step_s / settings.frequency_time_s)
        self._wander = Wander(stream(scenario.seed, "frequency"), 1, rho, 0)
        self._sigma = settings.frequency_sigma_hz * math.sqrt(1 - rho**2)
        self._mean_hz = self._offset_hz = settings.frequency_offset_hz
        self._nominal_hz, self._angle = scenario.nominal_hz, 0.0

    def advance(self, v: Complexes) -> tuple[Complexes, Frequencies]:
        """Once a step. The ROCOF is that up to the next step."""
        turned, now = v * np.exp(1j * self._angle), self._offset_hz
        self._offset_hz = then = self._mean_hz + float(self._wander.advance(self._sigma)[0])
        self._angle = (self._angle + math.pi * (now + then) * self._step_s) % (2 * math.pi)
        live = np.where(v != 0, 1.0, np.nan)
        return turned, Frequencies(self._nominal_hz, live * now, live * (then - now) / self._step_s)
