"""What the plant asks of a model: the state at a step, and the events that it takes."""

import importlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from grid.arrays import Complexes
from grid.case import Topology
from scenarios.schema.disturbances import Event
from scenarios.setup import Setup
from simulator.sample import AppliedEvent, Frequencies, MachineData, MachineStates


@dataclass(frozen=True, eq=False)
class GridState:
    voltage: Complexes
    events: list[AppliedEvent] = field(default_factory=list)  # that the model itself brought about
    frequencies: Frequencies | None = None  # None from a model that has none of its own
    machines: MachineStates | None = None


class PlantModel(ABC):
    """Its constructor takes a `Setup` and the true case. Switching reaches it as a topology."""

    @classmethod  # noqa: B027
    def check(cls, setup: Setup) -> None:
        """Before anything starts: raises `InputError` for data of its own, or warns of them."""

    @abstractmethod
    def apply(self, event: Event) -> None:
        """It takes effect at the next step, and is one of the actions listed for this model."""

    @abstractmethod
    def advance(self, step: int, topology: Topology, stays_up: bool) -> GridState:
        """Raises `PowerFlowError` for a step without a state, unless the bench `stays_up`."""

    def objection(self, events: list[Event], topology: Topology) -> str | None:
        """Why a client may not bring about these events and this topology."""
        return None

    def setpoint(self, action: str, generator: int) -> float:
        """As a client reads it back, in MW or per-unit. NaN where there is none."""
        return float("nan")

    def machines(self) -> list[MachineData]:
        """Those that its states are of."""
        return []


def model_of(setup: Setup) -> Any:
    """Its class, which is loaded only now."""
    module, _, name = setup.scenario.dynamics.kind.maker.partition(":")
    return getattr(importlib.import_module(f"simulator.models.{module}"), name)
