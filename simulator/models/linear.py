"""v[k+1] = F[k] v[k] + ξ[k]."""

import numpy as np

from grid.arrays import Complexes
from grid.case import Case, Topology
from grid.network import find_islands
from grid.powerflow import operating_point
from grid.transition import advance
from scenarios.schema.disturbances import Event
from scenarios.setup import Setup
from simulator.models.base import GridState, PlantModel
from simulator.randomness import standard_noise, stream


class LinearDynamics(PlantModel):
    """A linear law with process noise, which keeps no power balance."""

    def __init__(self, setup: Setup, case: Case) -> None:
        self._case, self._settings = case, setup.scenario.dynamics
        self._transitions = setup.transitions
        self._noise = stream(setup.scenario.seed, "process noise")
        self._states = stream(setup.scenario.seed, "states")
        if self._settings.initial == "random":
            self._v = self._random_state()
        else:
            self._v = operating_point(self._case, self._settings.q_limits)
        self._jumping = False

    def apply(self, event: Event) -> None:
        """Of the events that do not switch, this model has only the jump."""
        self._jumping = True

    def advance(self, step: int, topology: Topology, may_black_out: bool) -> GridState:
        if step > 0:
            f = self._transitions[(step - 1) % len(self._transitions)]
            self._v = advance(f, self._v) + self._process_noise()
        if self._jumping:
            self._v, self._jumping = self._random_state(), False
        return GridState(self._v)

    def _process_noise(self) -> Complexes:
        a, b = (
            self._settings.sigma * standard_noise(self._noise, self._settings.noise, len(self._v))
            for _ in range(2)
        )
        return a * np.exp(1j * b) if self._settings.noise_form == "polar" else a + 1j * b

    def _random_state(self) -> Complexes:
        """Magnitudes N(1, 0.1²); angles uniform within 90° of the reference bus."""
        n, islands = self._case.n_bus, find_islands(self._case, self._case.topology)
        magnitude = self._states.normal(1, 0.1, n)
        angle = self._states.uniform(-np.pi / 2, np.pi / 2, n)
        angle[islands.reference[islands.reference >= 0]] = 0
        return magnitude * np.exp(1j * angle) * islands.reference_phase[islands.label]
