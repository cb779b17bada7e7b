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
    """What a model gives for one step."""

    voltage: Complexes
    events: list[AppliedEvent] = field(default_factory=list)  # that the model itself brought about
    frequencies: Frequencies | None = None  # None from a model that has none of its own
    machines: MachineStates | None = None


class PlantModel(ABC):
    """A law by which the true voltages move.

    Its constructor takes a `Setup` and the true case. Switching reaches it as a topology.
    """

    @classmethod  # noqa: B027
    def check(cls, setup: Setup) -> None:
        """Checks the model's own input before a run. It may warn, or raise `InputError`."""

    @abstractmethod
    def apply(self, event: Event) -> None:
        """Takes an event for the next `advance`. Its action is one of this model's in `MODELS`."""

    @abstractmethod
    def advance(self, step: int, topology: Topology, may_black_out: bool) -> GridState:
        """The state at this step. Raises `PowerFlowError` if there is none.

        With `may_black_out`, a model may de-energise an island that has no solution instead.
        """

    def objection(self, events: list[Event], topology: Topology) -> str | None:
        """Why a client's command for these events and this topology is refused, if it is."""
        return None

    def setpoint(self, action: str, generator: int) -> float:
        """As a client reads it back, in MW or per-unit. NaN where there is none."""
        return float("nan")

    def machines(self) -> list[MachineData]:
        """The machines that `GridState.machines` describes."""
        return []


def model_class(setup: Setup) -> Any:
    """The class of the scenario's plant model. It is imported only when a run needs it."""
    module, _, name = setup.scenario.dynamics.kind.class_path.partition(":")
    return getattr(importlib.import_module(f"simulator.models.{module}"), name)
