"""Equipment that is not simulated. Its readers add its meters to the list that they get."""

import math
from pathlib import Path
from urllib.parse import urlsplit

from grid.case import Case
from grid.errors import InputError, located, nearest
from grid.meters import Meter, check_meter_count
from grid.readers.meter_list import PLACE_ALIASES, PLACE_COLUMNS, meter_from_row
from grid.readers.sheet import Row, open_with_columns
from grid.units import unit_scale
from scenarios.placement import Place, Ratings, phasor_meters
from scenarios.plan import OutsideChannel, OutsidePoint, OutsideStream
from scenarios.schema.metering import Device

FORMATS = ("float32", "int16", "uint16", "int32", "uint32")
ORDERS = ("abcd", "cdab", "badc", "dcba")


def read_point_list(path: Path, case: Case, meters: list[Meter]) -> list[OutsidePoint]:
    optional = ("port", "unit", "function", "format", "order", "scale", "offset", "value_unit")
    required = "host", "address", "kind", "sigma"
    # A column that was passed over, such as a byte order under another name, would misread points.
    sheet = open_with_columns(
        path, required, (*optional, *PLACE_COLUMNS), PLACE_ALIASES, others_allowed=False
    )
    points = []
    with sheet.located():
        for row in sheet:
            meter, to_pu = meter_from_row(row, case, row.text("value_unit"), row.required("sigma"))
            scale, offset = row.number("scale", 1), row.number("offset", 0)
            if not row.text("host") or scale == 0:
                raise InputError("scale is 0" if scale == 0 else "host is empty")
            format = _choice(row, "format", FORMATS)
            points.append(
                OutsidePoint(
                    meter=len(meters),
                    host=row.text("host").lower(),
                    port=_within(row, "port", 502, 1, 65535),
                    unit=_within(row, "unit", 1, 0, 255),
                    function=_within(row, "function", 4, 3, 4),
                    address=_within(row, "address", None, 0, 65535 - format.endswith("32")),
                    format=format,
                    order=_choice(row, "order", ORDERS),
                    scale=to_pu * scale,
                    offset=to_pu * offset,
                )
            )
            meters.append(meter)
            check_meter_count(len(meters))
    if not points:
        raise InputError("it lists no points", path)
    return points


def _within(row: Row, column: str, default: int | None, low: int, high: int) -> int:
    value = default if (given := row.whole(column)) is None else given
    if value is None or not low <= value <= high:
        raise InputError(f"{column} is {row.text(column)!r}; it should be from {low} to {high}")
    return value


def _choice(row: Row, column: str, choices: tuple[str, ...]) -> str:
    if (value := row.text(column).lower() or choices[0]) not in choices:
        raise InputError(f"unknown {column} {row.text(column)!r}; {nearest(value, choices)}")
    return value


def pmu_address(url: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("tcp", "udp") and parts.hostname and parts.port:
            return parts.scheme, parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"found {url!r}; it should be tcp://HOST:PORT or udp://HOST:PORT")


def outside_stream(device: Device, ratings: Ratings, meters: list[Meter]) -> OutsideStream:
    with located(place="pmu"):
        address = pmu_address(device.pmu or "")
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
            channels.append(OutsideChannel(len(meters), scale, channel.station, names))
            meters += phasor_meters(place, is_voltage, channel.tve_percent, ratings)
    return OutsideStream(*address, device.idcode, tuple(channels))
