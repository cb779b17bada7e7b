"""Decodes C37.118 from a file or a live stream."""

import asyncio
import cmath
import logging
import math
import sys
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from grid.errors import InputError, located
from gridloop.commands.output import write_csv
from gridloop.errors import RunError
from protocols.c37118.client import PmuClient
from protocols.c37118.data import Data, StreamReader
from protocols.c37118.frames import Splitter

logger = logging.getLogger(__name__)

_HEADER = "time", "station", "channel", "magnitude", "angle_deg", "frequency_hz", "valid"
_CAPTURES = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\x0a\x0d\x0d\x0a")
_WAITING_FRAMES = 100_000


def pmu_dump(
    source: Annotated[
        str, Argument(help="A file of raw frames, tcp://HOST:PORT or udp://HOST:PORT.")
    ],
    idcode: Annotated[int, Option("--id", min=0, max=65535, help="The live stream's IDCODE.")] = 1,
    frames: Annotated[int | None, Option(min=1, help="Stop after this many data frames.")] = None,
    timeout: Annotated[float, Option(min=0.1, help="Seconds to wait for a live frame.")] = 5.0,
) -> None:
    """Print the phasors of a C37.118 stream as CSV."""
    if "://" in source:
        asyncio.run(_follow(source, idcode, frames, timeout))
        return
    stream = islice(_read(Path(source)), frames)
    first = next(stream)
    write_csv([_HEADER])
    for data in chain([first], stream):
        write_csv(_rows(data))


def _read(path: Path) -> Iterator[Data]:
    splitter, reader, count = Splitter(), StreamReader(), 0
    try:
        with path.open("rb") as file:
            if file.peek(4)[:4] in _CAPTURES:
                raise InputError(
                    "this is a packet capture; docs/pmus.md shows how to unwrap it", path
                )
            while True:
                chunk = file.read(1 << 20)
                for data in filter(None, map(reader.read, splitter.feed(chunk, final=not chunk))):
                    count += 1
                    yield data
                if not chunk:
                    break
    except OSError as error:
        raise InputError(f"cannot read it: {str(error.strerror).lower()}", path) from None
    if not count:
        cause = (
            "its data frames have no configuration that fits"
            if reader.unreadable
            else "it holds no C37.118 data frames"
        )
        raise InputError(cause, path)
    if splitter.dropped_bytes or reader.unreadable:
        cause = "%s: skipped %d damaged bytes, and %d frames that no configuration fits"
        logger.warning(cause, path, splitter.dropped_bytes, reader.unreadable)


async def _follow(source: str, idcode: int, frames: int | None, timeout: float) -> None:
    from scenarios.outside import pmu_address

    with located("SOURCE"):
        address = pmu_address(source)
    waiting: asyncio.Queue[Data] = asyncio.Queue(_WAITING_FRAMES)
    count = 0
    async with PmuClient(address, idcode, waiting.put_nowait, None) as client:
        while count != frames:
            try:
                data = await asyncio.wait_for(waiting.get(), timeout)
            except TimeoutError:
                if count and not client.connected and frames is None:
                    return
                hint = (
                    ""
                    if client.configuration
                    else f"; is it there, and is its IDCODE {idcode} (--id)?"
                )
                raise RunError(f"{source}: no frame came within {timeout:g} s{hint}") from None
            write_csv([_HEADER] * (count == 0))
            write_csv(_rows(data))
            sys.stdout.flush()
            count += 1


def _rows(data: Data) -> Iterator[tuple[object, ...]]:
    from grid.readers.sheet import as_text

    time = "{}.{:06d}".format(*divmod(data.time_us, 1_000_000))
    for station, reading in zip(data.configuration.stations, data.readings, strict=True):
        for channel, phasor in zip(station.phasors, reading.phasors, strict=True):
            numbers = abs(phasor), math.degrees(cmath.phase(phasor)), reading.frequency_hz
            cells = (f"{number:.9g}" if math.isfinite(number) else "" for number in numbers)
            valid = reading.valid and cmath.isfinite(phasor)
            yield time, as_text(station.name), as_text(channel.name), *cells, int(valid)
