"""Finds a scenario's channels in an outside PMU's configuration, and reads them from its data."""

import cmath
import math

from grid.errors import InputError
from protocols.c37118.configuration import Configuration
from protocols.c37118.data import ERROR_BITS, Data, positive_sequence
from scenarios.plan import OutsideChannel, OutsideStream, Plan

Places = list[tuple[int, int]]  # of one phasor or three phases: the station, and the channel in it

_LARGEST_DEVIATION_HZ = 5.0  # beyond it, a reported frequency is taken to be wrong


def locate(plan: Plan, channel: OutsideChannel, configuration: Configuration) -> Places:
    places = [_find(configuration, channel.station, name) for name in channel.names]
    wants_current = plan.meters[channel.meter].kind == "im"
    for station, index in places if channel.check_kind else ():
        if (phasor := configuration.stations[station].phasors[index]).is_current != wants_current:
            is_, wanted = ("voltage", "current") if wants_current else ("current", "voltage")
            mend = "if the device is wrong, give the channel check_kind = false"
            raise InputError(f"it says that {phasor.name} is a {is_}, not a {wanted}; {mend}")
    return places


def read_phasor(
    stream: OutsideStream, places: Places, data: Data, offset_s: float = 0.0
) -> tuple[complex, str]:
    """In volts or amperes, with the cause if it is of no use.

    A frame that is stamped `offset_s` after its step is rotated back by 2π·(f − f₀)·offset.
    """
    readings = [data.readings[station] for station, _ in places]
    phases = [reading.phasors[index] for reading, (_, index) in zip(readings, places, strict=True)]
    value = positive_sequence(*phases) if len(phases) == 3 else phases[0]
    deviation_hz = readings[0].frequency_hz - data.configuration.stations[places[0][0]].nominal_hz
    if abs(deviation_hz) < _LARGEST_DEVIATION_HZ:
        value *= cmath.rect(1, -2 * math.pi * deviation_hz * offset_s)
    for reading in readings:
        if reading.stat & ERROR_BITS:
            return value, "it marks its data as not to be used"
        if not stream.ignore_time_quality and (fault := reading.time_fault):
            return value, fault
    return value, "it sends no value" * (not cmath.isfinite(value))


def _find(configuration: Configuration, station: str | int | None, name: str) -> tuple[int, int]:
    wanted = str(station).lower()
    found = [
        (position, index)
        for position, candidate in enumerate(configuration.stations)
        if station is None or wanted in (candidate.name.lower(), str(candidate.idcode))
        for index, phasor in enumerate(candidate.phasors)
        if phasor.name.lower() == name.lower()
    ]
    if len(found) != 1:
        known = ", ".join(f"{s.name}/{p.name}" for s in configuration.stations for p in s.phasors)
        raise InputError(f"{len(found)} channels match {name!r}, and one should; it has {known}")
    return found[0]
