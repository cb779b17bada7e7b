"""What every model of a generator or of one of its controls provides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from grid.errors import InputError

Role = Literal["generator", "governor", "stabiliser", "exciter"]
ROLES: tuple[Role, ...] = ("generator", "governor", "stabiliser", "exciter")  # as signals flow
Fields = Any  # a NumPy record, or an array of them

SHORTEST_S = 1e-4  # a smaller time constant would take over 20,000 inner steps a second

# The signals that the units of one machine share, per-unit of that machine's rating.
MACHINE = np.dtype(
    [
        ("bus", "i8"),
        ("sensed_bus", "i8"),  # that of the stabiliser's input
        ("running", "?"),
        ("nominal_rad_s", "f8"),
        ("rating", "f8"),  # per-unit of the case's base
        ("admittance", "c16"),  # behind which the internal voltage stands
        ("inertia", "f8"),  # H in seconds; infinite for an infinite bus
        ("damping", "f8"),
        ("field_time", "f8"),  # T'd0; infinite without a field winding
        ("delta", "f8"),  # of the q axis, in radians
        ("speed", "f8"),  # Δω, per-unit off the nominal speed
        ("eq1", "f8"),  # E'q
        ("emf", "c16"),  # E'', as d + jq
        ("current", "c16"),  # as d + jq
        ("vt", "f8"),  # |V| at the terminals
        ("sensed", "c16"),  # the voltage at `sensed_bus`
        ("pe", "f8"),  # at the terminals
        ("ifd", "f8"),  # Xad·Ifd
        ("efd", "f8"),
        ("pm", "f8"),
        ("vs", "f8"),  # the stabiliser's output
        ("p_shift", "f8"),  # of the setpoints, since the start
        ("v_shift", "f8"),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class UnitModel:
    """A model of a .dyr file, such as GENROU. A unit is one machine's record of its parameters.

    The kernels `rates` and `emf` take all its units, their states x and dx/dt, and the machines.
    """

    name: str
    role: Role
    parameters: str  # in the order of a .dyr record
    states: int
    # From a unit and its machine in the steady state: the unit's states. It completes both.
    start: Callable[[Fields, Fields], list[float]]
    rates: Callable[..., None] | None
    emf: Callable[..., None] | None = None  # a generator's internal voltage, from its states alone
    derived: str = ""  # further fields, which `prepare` and `start` fill
    positive: str = ""  # the parameters that must be above 0
    limits: tuple[tuple[str, str], ...] = ()  # lower and upper
    derives_limits: bool = False  # whether an upper limit of 0 asks `start` to work the pair out
    # Checks a record's values further, raising `InputError`, and fills what follows from them.
    prepare: Callable[[Fields], None] | None = None

    @cached_property
    def dtype(self) -> np.dtype:
        names = f"{self.parameters} {self.derived}".split()
        return np.dtype([("machine", "i8"), *((name, "f8") for name in names)], align=True)

    def unit(self, values: list[float]) -> Fields:
        """A unit from a record's values, which are checked."""
        names = self.parameters.split()
        if len(values) != len(names):
            cause = f"{self.name} has {len(names)} values ({', '.join(names)}), not {len(values)}"
            raise InputError(cause + "; does its / stand in the right place?")
        unit = np.zeros(1, self.dtype).view(np.recarray)[0]
        for name, value in zip(names, values, strict=True):
            unit[name] = value
            if name in self.positive.split() and value <= 0:
                raise InputError(f"{self.name}'s {name} is {value:g}; it should be above 0")
            if name.startswith("T") and value and value < SHORTEST_S:
                cause = f"it should be 0, or at least {SHORTEST_S:g} s"
                raise InputError(f"{self.name}'s {name} is {value:g}; {cause}")
        for low, high in self.limits:
            if unit[low] > unit[high]:
                raise InputError(f"{self.name}'s {low} is above its {high}")
        if self.prepare is not None:
            self.prepare(unit)
        return unit


def widen(unit: Fields, low: str, high: str, value: float) -> None:
    """Widens two limits to include a steady-state value. The caller of `start` warns of it."""
    unit[low], unit[high] = min(unit[low], value), max(unit[high], value)
