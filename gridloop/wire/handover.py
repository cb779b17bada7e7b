"""What a lockstep run's devices would deliver, worked out without sockets.

Numbers are rounded as the wire rounds them, so the estimates are those of `gridloop run`.
"""

from gridloop.wire.reception import Reception
from gridloop.wire.wiring import Wiring
from scenarios.plan import Plan
from simulator.sample import Sample


class Handover:
    """Turns the plant's samples into receptions."""

    def __init__(self, plan: Plan) -> None:
        self._wiring = Wiring(plan)

    def receive(self, sample: Sample) -> Reception:
        reception = Reception(self._wiring.plan, sample.step)
        for transport in self._wiring.transports.values():
            transport.hand_over(sample, reception)
        return reception
