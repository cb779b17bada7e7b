"""What a lockstep run's devices would deliver, worked out without sockets.

Numbers are rounded as the wire rounds them, so the estimates are those of `gridloop run`.
"""

from gridloop.wire.phasor_map import Transmitter, receive_stream
from gridloop.wire.reception import Reception
from gridloop.wire.register_map import RegisterMap
from protocols.modbus.blocks import as_float32
from scenarios.plan import Plan
from simulator.sample import Link, Sample


class Handover:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._registers = plan, RegisterMap(plan)
        self._timeout_s = plan.poll_timeout_s(plan.timing.period_s)
        self._transmitters = [Transmitter(plan, s, plan.timing.period_s) for s in plan.streams]

    def receive(self, sample: Sample) -> Reception:
        reception = Reception(self._plan, sample.step)
        if self._plan.scans_rtus(sample.step):
            self._poll(sample, reception)
        for transmitter in self._transmitters:
            data = transmitter.codec.decode(transmitter.frame(sample, 0, self._timeout_s))
            receive_stream(reception, transmitter.stream, data)
        return reception

    def _poll(self, sample: Sample, reception: Reception) -> None:
        signals = self._registers.signals(sample.readings, sample.reported)
        for rtu in filter(lambda rtu: rtu.points, self._registers.rtus):
            link = sample.links.get(rtu.rtu.name) or Link()
            if link.fails_within(self._timeout_s):
                reception.lack(rtu.rtu.name, rtu.signals, "missing")
            elif "frozen" in link.faults and sample.step:  # at step 0 it has nothing older to show
                reception.lack(rtu.rtu.name, rtu.signals, "stale")
            else:
                numbers = as_float32(signals[rtu.signals] / rtu.scale).astype(float)
                reception.take(rtu.signals, numbers * rtu.scale)
