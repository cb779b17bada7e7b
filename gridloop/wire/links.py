"""What the plant's link faults do to a device's messages, whatever its protocol."""

from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.plan import Plan
from simulator.sample import Sample


@dataclass(frozen=True)
class LinkEffect:
    """What happens to one device's messages at one step."""

    lost: bool = False
    ignores_commands: bool = False
    hangs_up: bool = False
    frozen: bool = False  # it repeats what it last sent
    delay_s: float = 0.0

    @classmethod
    def shared(cls, effects: Sequence["LinkEffect"]) -> "LinkEffect":
        """Of devices that send together. Their link itself fails only when all of them do."""
        return cls(
            all(effect.lost for effect in effects),
            all(effect.ignores_commands for effect in effects),
            all(effect.hangs_up for effect in effects),
            all(effect.frozen for effect in effects),
            max(effect.delay_s for effect in effects),
        )


HEALTHY = LinkEffect()


class Links:
    """Finds the effect of a sample's link faults, in real time or in lockstep."""

    def __init__(self, plan: Plan, realtime: bool) -> None:
        self.realtime, self._timeout_s = realtime, plan.poll_timeout_s(plan.timing.period_s)

    def effect(self, sample: Sample, device: str) -> LinkEffect:
        """In lockstep no time passes: what would be too late is lost, and nothing else happens."""
        if (link := sample.links.get(device)) is None:
            return HEALTHY
        restarting, frozen = "restart" in link.faults, "frozen" in link.faults
        ignores_commands = restarting or "outage" in link.faults
        lost = ignores_commands or "loss" in link.faults
        if self.realtime:
            return LinkEffect(lost, ignores_commands, restarting, frozen, link.delay_s)
        return LinkEffect(lost or link.delay_s > self._timeout_s, frozen=frozen)
