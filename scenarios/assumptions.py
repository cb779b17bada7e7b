"""What every estimator is told of the dynamics: their law and statistics, never their draws."""

import math
from dataclasses import dataclass
from typing import Any

from grid.arrays import Complexes
from grid.case import Case
from scenarios.schema.scenario import Scenario

_DAILY_RATE = 0.05  # the share by which the daily shapes move a load in a typical hour
_SWING_RATE = 3.0  # the share by which a large swing moves an injection in a second
_LARGEST_CHANGE = 0.3  # in one step, however long that is
_LEAST_LOAD_SIGMA = 1e-4  # keeps the process noise from vanishing where loads stand still
_RENEWABLE_SIGMA = 0.25  # the share of its capacity by which a plant's output moves in an hour


@dataclass(frozen=True, eq=False)
class _Cycle:
    """The transition matrix F by step, from a list that repeats."""

    transitions: list[Complexes]

    def __call__(self, step: int) -> Complexes:
        return self.transitions[step % len(self.transitions)]


def assumptions_of(scenario: Scenario, case: Case, transitions: list[Complexes]) -> dict[str, Any]:
    """The estimator options that follow from the scenario's dynamics."""
    dynamics = scenario.dynamics
    if not scenario.is_simulated and "dynamics" not in scenario.model_fields_set:
        return {}  # a real grid, of which nothing has been said
    if not dynamics.kind.has_loads:
        f = transitions[0] if len(transitions) == 1 else _Cycle(transitions)
        # This law keeps no power balance, not even at a star point.
        unbalanced = {"zero_injection": False} if case.buses.added.any() else {}
        return {"transition": f, "process_sigma": dynamics.isotropic_sigma, **unbalanced}
    # A user's profile is taken to move as fast as the daily shapes.
    moving = dynamics.daily_shape != "flat" or dynamics.profiles is not None
    drift = _DAILY_RATE * scenario.step_s / 3600 * moving
    drift = min(drift + _SWING_RATE * scenario.step_s * dynamics.kind.swings, _LARGEST_CHANGE)
    weather = _RENEWABLE_SIGMA * math.sqrt(min(scenario.step_s / 3600, 1)) / case.base_mva
    capacity: dict[int, float] = {}
    for plant in dynamics.renewables:
        capacity[plant.bus] = capacity.get(plant.bus, 0) + plant.capacity_mw
    return {
        "load_sigma": max(math.hypot(dynamics.load_sigma, drift), _LEAST_LOAD_SIGMA),
        "injection_sigma": {bus: weather * size for bus, size in capacity.items()},
    }
