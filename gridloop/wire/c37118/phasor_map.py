"""Between a plan's PMUs and C37.118 streams."""

import math

import numpy as np

from gridloop.wire.links import HEALTHY, LinkEffect, Links
from gridloop.wire.reception import Reception
from protocols.c37118 import configuration as cfg
from protocols.c37118.data import DO_NOT_USE, SYNC_LOST, Data, DataCodec
from protocols.c37118.frames import Frame
from scenarios.frame_rates import data_rate
from scenarios.plan import Phasor, Plan, Stream
from simulator.sample import Sample

_RANGE = {"vm": 2.0, "im": 8.0}  # of an integer channel, in rated values


def stream_configuration(plan: Plan, stream: Stream) -> cfg.Configuration:
    rule, floats = stream.rule, stream.rule.format == "float"
    format = (cfg.FLOAT_PHASORS | cfg.FLOAT_FREQUENCY) * floats
    format |= cfg.POLAR * (rule.notation == "polar")

    def channel(phasor: Phasor) -> cfg.Channel:
        meter = plan.meters[phasor.meter]
        step = _RANGE[meter.kind] * phasor.rated / phasor.scale / 0x7FFF
        scale = 1.0 if floats else min(math.ceil(step / cfg.COUNT), 0xFFFFFF) * cfg.COUNT
        name = "V" if meter.kind == "vm" else f"I{meter.branch}{meter.end}"
        return cfg.Channel(name, meter.kind == "im", scale)

    order = plan.pmu_numbers
    stations = tuple(
        cfg.Station(
            f"BUS{p.bus}", order[p.bus], format, tuple(map(channel, p.phasors)), rule.nominal_hz
        )
        for p in stream.pmus
    )
    return cfg.Configuration(stream.number, 1_000_000, stations, data_rate(plan.timing.period_s))


class StreamMap:
    """Where one stream's channels lie among the plan's meters."""

    def __init__(self, stream: Stream) -> None:
        self.stream, phasors = stream, [phasor for pmu in stream.pmus for phasor in pmu.phasors]
        self.meters = np.array([phasor.meter for phasor in phasors])  # of the magnitudes
        self.scale = np.array([phasor.scale for phasor in phasors])
        self.station = np.repeat(np.arange(len(stream.pmus)), [len(p.phasors) for p in stream.pmus])

    def receive(self, reception: Reception, data: Data | None) -> None:
        if data is not None:
            reception.take_phasors(self.meters, data.phasors * self.scale)
        if data is None or not data.has_no_flags:
            for station, pmu in enumerate(self.stream.pmus):
                reading = data.readings[station] if data else None
                if reading is None or not reading.valid:
                    absent = reading is None or reading.stat & DO_NOT_USE
                    first = pmu.phasors[0].meter
                    signals = np.arange(first, first + 2 * len(pmu.phasors))
                    reception.mark_gap(pmu.name, signals, "missing" if absent else "invalid")


class Transmitter:
    """Makes one stream's frames. A PMU whose data is lost is in its frame, marked as absent."""

    def __init__(self, plan: Plan, stream: Stream, realtime: bool) -> None:
        self.map, self._links = StreamMap(stream), Links(plan, realtime)
        self.codec = DataCodec(stream_configuration(plan, stream))
        self._stations = {pmu.name: station for station, pmu in enumerate(stream.pmus)}
        self._hz = np.full(len(stream.pmus), float(stream.rule.nominal_hz))
        self._buses = [plan.case.bus_index(pmu.bus) for pmu in stream.pmus]

    def link_effect(self, sample: Sample) -> LinkEffect:
        if not sample.links:
            return HEALTHY
        return LinkEffect.shared([self._links.effect(sample, name) for name in self._stations])

    def frame(self, sample: Sample, time_us: int) -> Frame:
        stat, rotation = np.zeros(len(self._hz), np.int64), np.zeros(len(self._hz))
        hz, rocof = self._hz, 0 * self._hz
        if (frequencies := sample.frequencies) is not None:  # a dead bus has the nominal one
            hz = hz + np.nan_to_num(frequencies.offset_hz[self._buses])
            rocof = np.nan_to_num(frequencies.rocof_hz_s[self._buses])
        for name in self._stations.keys() & sample.links.keys():
            station, link = self._stations[name], sample.links[name]
            if (effect := self._links.effect(sample, name)).lost or effect.frozen:
                stat[station], rotation[station] = DO_NOT_USE, np.nan
            else:  # a clock that runs ahead samples the wave early
                stat[station] = SYNC_LOST * ("sync-loss" in link.faults)
                rotation[station] = 2 * math.pi * hz[station] * link.offset_s
        meters, readings = self.map.meters, sample.readings
        with np.errstate(invalid="ignore"):
            angle = readings[meters + 1] - rotation[self.map.station]
            phasors = readings[meters] / self.map.scale * np.exp(1j * angle)
            return self.codec.encode(time_us, stat, phasors, hz, rocof)
