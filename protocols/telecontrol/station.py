"""An outstation, apart from its protocol: what it shows, what it obeys, and how its link fares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

from protocols.telecontrol.reporting import Report
from protocols.telecontrol.values import Values

SELECT_S = 10.0  # for which a selection waits for its operation

# A switch takes 1 to close and 0 to open, a step 1 to raise and 0 to lower, a setpoint its number.
ControlKind = Literal["switch", "step", "setpoint"]


class Outcome(Enum):
    DONE, OUT_OF_RANGE, REFUSED = range(3)


# From its value, its client, and whether to carry it out or only to check it.
Control = Callable[[float, str, bool], Outcome]


@dataclass(eq=False)
class Station:
    """What the sessions of all of one outstation's masters share."""

    static: list[Values]
    controls: Mapping[tuple[ControlKind, int], Control] = field(default_factory=dict)
    needs_select: bool = False
    restarted: bool = True  # until a master has taken note
    # Its link: it may ignore requests, refuse them, or answer late.
    silent: bool = False
    unavailable: bool = False
    delay_s: float = 0.0
    listeners: list[Callable[["Station", Report], None]] = field(default_factory=list)

    def show(self, report: Report) -> None:
        self.static = report.static
        for listener in list(self.listeners):
            listener(self, report)
