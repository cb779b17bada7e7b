"""Equipment that is not simulated. The functions here append its meters to `meters`."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from grid.errors import InputError, located
from grid.meters import Meter
from grid.readers.meter_list import Switch
from grid.units import unit_scale
from scenarios.listing import Listing, ListSettings, switch_name
from scenarios.modbus_list import FORMATS, read_modbus_list
from scenarios.placement import Place, Ratings, phasor_meters
from scenarios.plan import (
    Address,
    ListedPoint,
    OutsideChannel,
    OutsideOutstations,
    OutsideServer,
    OutsideStream,
)
from scenarios.schema.metering import Device
from scenarios.typed_list import read_typed_list


class Outside(NamedTuple):
    """A scenario's real devices: Modbus servers, IEC 104 or DNP3 outstations, and PMU streams."""

    servers: tuple[OutsideServer, ...]
    outstations: tuple[OutsideOutstations, ...]
    streams: tuple[OutsideStream, ...]


def read_point_list(path: Path, listing: Listing) -> Sequence[ListedPoint]:
    read = read_modbus_list if listing.settings.protocol == "modbus" else read_typed_list
    return read(path, listing)


def outside_devices(
    devices: Sequence[Device], ratings: Ratings, folder: Path, meters: list[Meter]
) -> Outside:
    servers: dict[Address, OutsideServer] = {}
    outstations: dict[Address, OutsideOutstations] = {}
    streams, switches = list[OutsideStream](), set[Switch]()
    for number, device in enumerate(devices, 1):
        with located(place=f"devices[{number}]"):
            if device.points is None:
                streams.append(new := _stream(device, ratings, meters))
                if (
                    new.listen
                    and [(s.listen, s.idcode) for s in streams].count((new.listen, new.idcode)) > 1
                ):
                    cause = "an earlier device has this IDCODE and listens there too"
                    raise InputError(f"{cause}; list a stream's channels together", place="idcode")
                continue
            settings = ListSettings(
                device.protocol, device.addressing, False, device.host, device.port
            )
            points = read_point_list(
                folder / device.points, Listing(ratings.case, meters, settings)
            )
            listed_switches = {point.source for point in points if isinstance(point.source, Switch)}
            if twice := sorted(listed_switches & switches):
                raise InputError(f"an earlier list already gives {switch_name(twice[0])}")
            switches |= listed_switches
            if device.protocol == "modbus":
                _add_servers(device, points, servers)
            else:
                _add_outstations(device, points, outstations)
            if both := sorted(servers.keys() & outstations.keys()):
                raise InputError("an earlier list gives {}:{} another protocol".format(*both[0]))
    return Outside(tuple(servers.values()), tuple(outstations.values()), tuple(streams))


def _by_address(points: Sequence[ListedPoint]) -> dict[Address, list[Any]]:
    found = defaultdict(list)
    for point in points:
        found[point.host, point.port].append(point)
    return found


def _add_outstations(
    device: Device, points: Sequence[ListedPoint], outstations: dict[Address, OutsideOutstations]
) -> None:
    for address, at_address in _by_address(points).items():
        if address in outstations:
            cause = "an earlier list has points at {}:{} too; join the two".format(*address)
            raise InputError(cause)
        outstations[address] = OutsideOutstations(*address, tuple(at_address), device)


def _add_servers(
    device: Device, points: Sequence[ListedPoint], servers: dict[Address, OutsideServer]
) -> None:
    """Where lists share an address, the stricter limit on reads holds for all of it."""
    polling = device.framing == "rtu", device.max_registers, device.connections
    if device.framing == "rtu" and device.connections > 1:
        raise InputError("RTU framing cannot tell connections' replies apart", place="connections")
    for address, at_address in _by_address(points).items():
        server = servers.get(address) or OutsideServer(address[0], address[1], (), *polling)
        if server.rtu_framing != (device.framing == "rtu"):
            cause = "an earlier list gives {}:{} the other framing".format(*address)
            raise InputError(cause, place="framing")
        servers[address] = server = replace(
            server,
            points=(*server.points, *at_address),
            max_registers=min(server.max_registers, device.max_registers),
            connections=max(server.connections, device.connections),
        )
        if wide := [p for p in server.points if FORMATS[p.format] > server.max_registers]:
            cause = f"the {wide[0].format} at address {wide[0].written} needs a larger read"
            raise InputError(cause, place="max_registers")


def udp_address(given: str | int) -> Address:
    """A port alone is on loopback."""
    text = str(given).strip().removeprefix("udp://")
    with suppress(InputError):
        return pmu_address(f"udp://{'127.0.0.1:' * text.isdecimal()}{text}")[1:]
    raise InputError(f"found {given!r}; it should be a UDP port, or HOST:PORT")


def pmu_address(url: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("tcp", "udp") and parts.hostname and parts.port:
            return parts.scheme, parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"found {url!r}; it should be tcp://HOST:PORT or udp://HOST:PORT")


def _stream(device: Device, ratings: Ratings, meters: list[Meter]) -> OutsideStream:
    with located(place="pmu"):
        commands = None if device.pmu is None else pmu_address(device.pmu)
    with located(place="listen"):
        listen = None if device.listen is None else udp_address(device.listen)
    channels = []
    for number, channel in enumerate(device.channels, 1):
        with located(place=f"channels[{number}]"):
            is_voltage = channel.kind == "voltage"
            probe = Meter(
                "vm" if is_voltage else "im", 1.0, channel.bus, channel.branch, channel.end
            )
            place = Place.of(probe := probe.placed(ratings.case))
            # A PMU's voltages are phase to neutral.
            scale = unit_scale(ratings.case, probe, "V" if is_voltage else "A")
            scale *= math.sqrt(3) if is_voltage else 1
            names = (channel.name,) if isinstance(channel.name, str) else tuple(channel.name)
            channels.append(
                OutsideChannel(len(meters), scale, channel.station, names, channel.check_kind)
            )
            meters += phasor_meters(place, is_voltage, channel.tve_percent, ratings)
    clock = device.clock_offset_s, device.ignore_time_quality
    return OutsideStream(commands, listen, device.idcode, tuple(channels), *clock)
