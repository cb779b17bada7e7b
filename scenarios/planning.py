"""Builds the plan of a scenario: its meters in order, their devices, and its estimators."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from grid.case import Case
from grid.errors import InputError, located
from grid.meters import Meter, check_meter_count, named
from grid.units import unit_scale
from scenarios.frame_rates import frame_period_s
from scenarios.grouping import group_rtus
from scenarios.listing import Listing, ListSettings
from scenarios.outside import outside_devices, read_point_list, udp_address
from scenarios.placement import ListedMeter, Place, Ratings, count_meters, place_meters, place_pmus
from scenarios.plan import EstimatorSpec, ListedPoint, Phasor, Plan, Pmu, Program, Stream, Timing
from scenarios.schema.scenario import EstimatorChoice, Scenario

_LARGEST_FRAME = 65_507  # bytes: the payload of a UDP datagram
# The size of a CFG-2 frame: its fixed part, and what each PMU and each phasor add.
_FRAME_BYTES, _STATION_BYTES, _CHANNEL_BYTES = 24, 30, 20


def make_plan(
    name: str, scenario: Scenario, case: Case, folder: Path, assumptions: dict[str, Any]
) -> Plan:
    ratings = Ratings(case)
    listed: list[ListedMeter] = []
    with located(place="meters"):
        check_meter_count(count_meters(scenario.meters, case))
    for number, rule in enumerate(scenario.meters, 1):
        with located(place=f"meters[{number}]"):
            listed += place_meters(rule, ratings, folder)
            check_meter_count(len(listed))
    meters = [entry.meter for entry in listed]
    laid_out: Sequence[ListedPoint] = []
    if scenario.rtus.points is not None:
        with located(place="rtus.points"):
            settings = ListSettings(scenario.rtus.protocol, scenario.rtus.addressing, emulated=True)
            laid_out = read_point_list(
                folder / scenario.rtus.points, Listing(case, meters, settings)
            )
    streams = _streams(scenario, ratings, meters)
    if (scale := scenario.noise.scale) != 1:
        meters = [replace(meter, sigma=scale * meter.sigma) for meter in meters]
    simulated = bool(meters)
    servers, outstations, outside_streams = outside_devices(
        scenario.devices, ratings, folder, meters
    )
    if not meters or (laid_out and not simulated):
        raise InputError("these rules place no meter", place="meters")
    clock = scenario.clock
    realtime = clock.mode == "realtime" or not simulated
    if outside_streams and not realtime:
        raise InputError('an outside PMU waits for nobody; it needs "realtime"', place="clock.mode")
    period_s = clock.period_s
    if realtime and (streams or outside_streams):
        period_s = frame_period_s(period_s, required=bool(streams))
    outside = [point for server in servers for point in server.points]
    outside += [point for server in outstations for point in server.points]
    return Plan(
        name,
        case,
        named(meters),
        group_rtus(case, listed, scenario, laid_out, outside) if simulated else (),
        tuple(streams),
        servers,
        outstations,
        outside_streams,
        tuple(_estimator_spec(choice, folder, assumptions) for choice in scenario.estimators),
        Timing(realtime, period_s, scenario.steps, clock.lag_s),
        scenario.rtus,
        scenario.controls.select_first,
        scenario.storage,
        scenario.dynamics.kind.swings or scenario.dynamics.is_off_nominal,
        scenario.model_dump(
            mode="json", include={"case", "meters", "rtus", "pmus", "devices", "estimators"}
        ),
    )


def _streams(scenario: Scenario, ratings: Ratings, meters: list[Meter]) -> list[Stream]:
    """Adds the PMUs' meters to `meters`."""
    streams, taken = list[Stream](), set()
    for number, rule in enumerate(scenario.pmus, 1):
        pmus = []
        with located(place=f"pmus[{number}]"):
            for bus, pmu_meters in place_pmus(rule, ratings):
                if bus in taken:
                    raise InputError(f"bus {bus} has a PMU already")
                taken.add(bus)
                phasors = [
                    _phasor(m, len(meters) + 2 * i, ratings) for i, m in enumerate(pmu_meters[::2])
                ]
                pmus.append(Pmu(bus, tuple(phasors)))
                meters += [replace(m, name=f"pmu_{m.kind}_{m.place}") for m in pmu_meters]
            with located(place="send_to"):
                given = rule.send_to if isinstance(rule.send_to, list) else [rule.send_to]
                send_to = tuple(map(udp_address, given))
        for together in _by_stream(pmus, rule.per_stream):
            streams.append(Stream(len(streams) + 1, tuple(together), rule, send_to))
    return streams


def _by_stream(pmus: list[Pmu], most: int | str) -> list[list[Pmu]]:
    """A stream ends early where its CFG-2, its largest frame, would outgrow a datagram."""
    streams: list[list[Pmu]] = []
    size = _LARGEST_FRAME
    for pmu in pmus:
        pmu_bytes = _STATION_BYTES + _CHANNEL_BYTES * len(pmu.phasors)
        if size + pmu_bytes > _LARGEST_FRAME or len(streams[-1]) == most:
            streams.append([])
            size = _FRAME_BYTES
        streams[-1].append(pmu)
        size += pmu_bytes
    return streams


def _phasor(magnitude: Meter, position: int, ratings: Ratings) -> Phasor:
    case, is_voltage = ratings.case, magnitude.kind == "vm"
    if case.buses.base_kv[magnitude.bus_index(case)]:
        scale = unit_scale(case, magnitude, "V" if is_voltage else "A")
    else:  # the wire has no per-unit, so a case without base voltages is taken to be at 100 kV
        scale = 1e-5 if is_voltage else math.sqrt(3) / (10 * case.base_mva)
    if is_voltage:
        return Phasor(position, scale * math.sqrt(3), 1.0)
    return Phasor(position, scale, ratings.current(Place.of(magnitude)))


def _estimator_spec(
    choice: EstimatorChoice, folder: Path, assumptions: dict[str, Any]
) -> EstimatorSpec:
    options, program = dict(choice.model_extra or {}), None
    if choice.plugin is not None:
        file, _, name = choice.plugin.rpartition(":")
        if not file or not name.isidentifier():
            cause = f'found {choice.plugin!r}; it should be like "my_filter.py:MyFilter"'
            raise InputError(cause, place="estimators.plugin")
        program = Program((folder / file).parent, (Path(file).name,), name)
    elif choice.method is None:
        with located(place=f"estimators.{choice.label}"):
            words, files = (_texts(options.pop(key, []), key) for key in ("command", "files"))
        program = Program(folder, words, files=files)
    flags = {key: options[key] for key in ("told", "error_bars") if key in options}
    for key, value in flags.items():
        if not isinstance(value, bool):
            raise InputError(
                f"found {value!r}; it should be true or false",
                place=f"estimators.{choice.label}.{key}",
            )
        if choice.plugin is None:  # a plugin's class may have a parameter of that name
            del options[key]
    if "load_sigma" not in options and {"process_sigma", "transition"} & set(options):
        assumptions = {key: value for key, value in assumptions.items() if key != "load_sigma"}
    method = choice.method and choice.method.lower()
    return EstimatorSpec(choice.label, method, program, options, assumptions, **flags)


def _texts(value: object, key: str) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise InputError(f"found {value!r}; it should be a list of texts", place=key)
    return tuple(value)
