"""What the plant's link faults do to a device's messages, whatever its protocol."""

from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.plan import Plan
from simulator.sample import Sample


@dataclass(frozen=True)
class Passage:
    """How one step's messages fare."""

    lost: bool = False
    deaf: bool = False  # it takes no commands either
    hangs_up: bool = False
    frozen: bool = False  # it repeats what it last sent
    delay_s: float = 0.0

    @classmethod
    def shared(cls, passages: Sequence["Passage"]) -> "Passage":
        """Of devices that send together. Their link itself fails only when all of them do."""
        return cls(
            all(passage.lost for passage in passages),
            all(passage.deaf for passage in passages),
            all(passage.hangs_up for passage in passages),
            all(passage.frozen for passage in passages),
            max(passage.delay_s for passage in passages),
        )


HEALTHY = Passage()


class Links:
    def __init__(self, plan: Plan, realtime: bool) -> None:
        self.realtime, self._timeout_s = realtime, plan.poll_timeout_s(plan.timing.period_s)

    def passage(self, sample: Sample, device: str) -> Passage:
        """In lockstep no time passes: what would be too late is lost, and nothing else happens."""
        if (link := sample.links.get(device)) is None:
            return HEALTHY
        restarting, frozen = "restart" in link.faults, "frozen" in link.faults
        deaf = restarting or "outage" in link.faults
        lost = deaf or "loss" in link.faults
        if self.realtime:
            return Passage(lost, deaf, restarting, frozen, link.delay_s)
        return Passage(lost or link.delay_s > self._timeout_s, frozen=frozen)
