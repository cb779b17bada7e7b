"""Between a plan's PMUs and C37.118 streams."""

import math

import numpy as np

from gridloop.wire.links import Links, Passage
from gridloop.wire.reception import Reception
from protocols.c37118 import configuration as cfg
from protocols.c37118.data import ABSENT, DO_NOT_USE, SYNC_LOST, Data, DataCodec, Reading
from protocols.c37118.frames import Frame
from scenarios.frame_rates import data_rate
from scenarios.plan import Phasor, Plan, Pmu, Stream
from simulator.sample import Link, Sample

_RANGE = {"vm": 2.0, "im": 8.0}  # of an integer channel, in rated values


def stream_configuration(plan: Plan, stream: Stream) -> cfg.Configuration:
    rule, floats = stream.rule, stream.rule.format == "float"
    format = (cfg.FLOAT_PHASORS | cfg.FLOAT_FREQUENCY) * floats | cfg.POLAR * (
        rule.notation == "polar"
    )

    def channel(phasor: Phasor) -> cfg.Channel:
        meter = plan.meters[phasor.meter]
        step = _RANGE[meter.kind] * phasor.rated / phasor.scale / 0x7FFF
        scale = 1.0 if floats else min(math.ceil(step / cfg.COUNT), 0xFFFFFF) * cfg.COUNT
        name = "V" if meter.kind == "vm" else f"I{meter.branch}{meter.end}"
        return cfg.Channel(name, meter.kind == "im", scale)

    order = {pmu.bus: number for number, pmu in enumerate(plan.pmus, 1)}
    stations = tuple(
        cfg.Station(
            f"BUS{p.bus}", order[p.bus], format, tuple(map(channel, p.phasors)), rule.nominal_hz
        )
        for p in stream.pmus
    )
    return cfg.Configuration(stream.number, 1_000_000, stations, data_rate(plan.timing.period_s))


class Transmitter:
    """Makes one stream's frames. A PMU whose data is lost is in its frame, marked as absent."""

    def __init__(self, plan: Plan, stream: Stream, realtime: bool) -> None:
        self.stream, self._links = stream, Links(plan, realtime)
        self.codec = DataCodec(stream_configuration(plan, stream))
        self._meters = [np.array([p.meter for p in pmu.phasors]) for pmu in stream.pmus]
        self._scales = [np.array([p.scale for p in pmu.phasors]) for pmu in stream.pmus]

    def passage(self, sample: Sample) -> Passage:
        return Passage.shared([self._links.passage(sample, pmu.name) for pmu in self.stream.pmus])

    def frame(self, sample: Sample, time_us: int) -> Frame:
        readings, hz = [], self.stream.rule.nominal_hz
        for pmu, meters, scale in zip(self.stream.pmus, self._meters, self._scales, strict=True):
            passage = self._links.passage(sample, pmu.name)
            if passage.lost or passage.frozen:
                readings.append(Reading(DO_NOT_USE, [ABSENT] * len(meters), hz))
                continue
            link = sample.links.get(pmu.name) or Link()
            # A clock that runs ahead samples the wave early.
            angle = sample.readings[meters + 1] - 2 * math.pi * hz * link.offset_s
            phasors = sample.readings[meters] / scale * np.exp(1j * angle)
            readings.append(Reading(SYNC_LOST * ("sync-loss" in link.faults), phasors.tolist(), hz))
        return self.codec.encode(time_us, readings)


def receive_stream(reception: Reception, stream: Stream, data: Data | None) -> None:
    readings = data.readings if data else [None] * len(stream.pmus)
    for pmu, reading in zip(stream.pmus, readings, strict=True):
        _receive(reception, pmu, reading)


def _receive(reception: Reception, pmu: Pmu, reading: Reading | None) -> None:
    if reading is None or not reading.valid:
        first = pmu.phasors[0].meter
        absent = reading is None or reading.stat & DO_NOT_USE
        signals = np.arange(first, first + 2 * len(pmu.phasors))
        reception.lack(pmu.name, signals, "missing" if absent else "invalid")
    else:
        for phasor, value in zip(pmu.phasors, reading.phasors, strict=True):
            reception.take_phasor(phasor.meter, value * phasor.scale)
