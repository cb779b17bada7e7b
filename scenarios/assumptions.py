"""What every estimator is told of the dynamics: their law and statistics, never their draws."""

import math
from dataclasses import dataclass
from typing import Any

from grid.arrays import Complexes
from grid.case import Case
from scenarios.schema.scenario import Scenario

_SWING_RATE = 3.0  # the share by which a large swing moves an injection in a second
_LARGEST_CHANGE = 0.3


@dataclass(frozen=True, eq=False)
class _Cycle:
    transitions: list[Complexes]

    def __call__(self, step: int) -> Complexes:
        return self.transitions[step % len(self.transitions)]


def assumptions_of(scenario: Scenario, case: Case, transitions: list[Complexes]) -> dict[str, Any]:
    dynamics = scenario.dynamics
    if not scenario.is_simulated and "dynamics" not in scenario.model_fields_set:
        return {}  # a real grid, of which nothing has been said
    if not dynamics.kind.has_loads:
        f = transitions[0] if len(transitions) == 1 else _Cycle(transitions)
        # This law keeps no power balance, not even at a star point.
        unbalanced = {"zero_injection": False} if case.buses.added.any() else {}
        return {"transition": f, "process_sigma": dynamics.isotropic_sigma, **unbalanced}
    # The daily shapes move by about 5% in a typical hour, and a profile is allowed as much.
    moving = dynamics.daily_shape != "flat" or dynamics.profiles is not None
    drift = 0.05 * scenario.step_s / 3600 * moving
    drift = min(drift + _SWING_RATE * scenario.step_s * dynamics.kind.swings, _LARGEST_CHANGE)
    weather = 0.25 * math.sqrt(min(scenario.step_s / 3600, 1)) / case.base_mva
    capacity: dict[int, float] = {}
    for plant in dynamics.renewables:
        capacity[plant.bus] = capacity.get(plant.bus, 0) + plant.capacity_mw
    return {
        "load_sigma": max(math.hypot(dynamics.load_sigma, drift), 1e-4),
        "injection_sigma": {bus: weather * size for bus, size in capacity.items()},
    }
