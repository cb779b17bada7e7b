"""A frequency for the models that have none: an offset, and a wander that returns to it.

    w[k+1] = ρ·w[k] + σ·√(1 − ρ²)·n,    ρ = exp(−Δt/τ).

The frequency is linear between steps, and every phasor rotates by its integral.
"""

import math

import numpy as np

from grid.arrays import Complexes
from scenarios.schema.scenario import Scenario
from simulator.randomness import Wander, stream
from simulator.sample import Frequencies


class FrequencyDrift:
    """Rotates a model's voltages as an off-nominal frequency would."""

    def __init__(self, scenario: Scenario) -> None:
        settings, self._step_s = scenario.dynamics, scenario.step_s
        rho = math.exp(-self._step_s / settings.frequency_time_s)
        self._wander = Wander(stream(scenario.seed, "frequency"), 1, rho, 0)
        self._sigma = settings.frequency_sigma_hz * math.sqrt(1 - rho**2)
        self._mean_hz = self._offset_hz = settings.frequency_offset_hz
        self._nominal_hz, self._angle = scenario.nominal_hz, 0.0

    def advance(self, v: Complexes) -> tuple[Complexes, Frequencies]:
        """Called once a step: the rotated voltages, and the frequency with its next ROCOF."""
        rotated, now_hz = v * np.exp(1j * self._angle), self._offset_hz
        self._offset_hz = next_hz = self._mean_hz + float(self._wander.advance(self._sigma)[0])
        self._angle = (self._angle + math.pi * (now_hz + next_hz) * self._step_s) % (2 * math.pi)
        live = np.where(v != 0, 1.0, np.nan)
        rocof = live * (next_hz - now_hz) / self._step_s
        return rotated, Frequencies(self._nominal_hz, live * now_hz, rocof)
