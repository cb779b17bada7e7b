"""Decodes C37.118 from a file or a live stream."""

import asyncio
import cmath
import logging
import math
import sys
from collections.abc import Iterator
from contextlib import AsyncExitStack
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from grid.errors import InputError, located
from gridloop.commands.output import write_csv
from gridloop.errors import RunError

if TYPE_CHECKING:
    from protocols.c37118.data import Data

logger = logging.getLogger(__name__)

_HEADER = "time", "station", "channel", "magnitude", "angle_deg", "frequency_hz", "valid"
# The magic numbers of pcap with microseconds, of pcap with nanoseconds, and of pcapng.
_CAPTURES = {
    magic.to_bytes(4, order)
    for magic in (0xA1B2C3D4, 0xA1B23C4D, 0x0A0D0D0A)
    for order in ("big", "little")
}
_WAITING_FRAMES = 100_000


def pmu_dump(
    source: Annotated[
        str | None, Argument(help="A file of raw frames, tcp://HOST:PORT or udp://HOST:PORT.")
    ] = None,
    listen: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Where the PMU sends its data by UDP.")
    ] = None,
    idcode: Annotated[int, Option("--id", min=0, max=65535, help="The live stream's IDCODE.")] = 1,
    frames: Annotated[int | None, Option(min=1, help="Stop after this many data frames.")] = None,
    timeout: Annotated[float, Option(min=0.1, help="Seconds to wait for a live frame.")] = 5.0,
) -> None:
    """Print the phasors of a C37.118 stream as CSV."""
    if listen is not None or "://" in (source or ""):
        asyncio.run(_follow(source, listen, idcode, frames, timeout))
        return
    if source is None:
        raise InputError("give a file, a PMU's address or --listen", "SOURCE")
    stream = islice(_read(Path(source)), frames)
    first = next(stream)
    write_csv([_HEADER])
    for data in chain([first], stream):
        write_csv(_rows(data))


def _read(path: Path) -> Iterator["Data"]:
    from protocols.c37118.frames import Splitter
    from protocols.c37118.reader import CaptureReader

    splitter, reader, count = Splitter(), CaptureReader(), 0
    try:
        with path.open("rb") as file:
            if file.peek(4)[:4] in _CAPTURES:
                raise InputError(
                    "this is a packet capture; docs/pmus.md shows how to unwrap it", path
                )
            while True:
                chunk = file.read(1 << 20)
                frames = splitter.feed(chunk, final=not chunk)
                for data in chain.from_iterable(map(reader.read, frames)):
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
        cause = "%s: skipped %d damaged bytes, and %d frames that no configuration is known to fit"
        logger.warning(cause, path, splitter.dropped_bytes, reader.unreadable)


async def _follow(
    source: str | None, listen: str | None, idcode: int, frames: int | None, timeout: float
) -> None:
    from gridloop.wire import listening
    from protocols.c37118.client import Inbox, PmuClient
    from scenarios.outside import pmu_address, udp_address

    with located("SOURCE"):
        address = None if source is None else pmu_address(source)
    waiting: asyncio.Queue[Data] = asyncio.Queue(_WAITING_FRAMES)
    count, inbox = 0, None
    async with AsyncExitStack() as stack:
        if listen is not None:
            with located("--listen"):
                (sock,) = listening.listen(*udp_address(listen), ["udp"], "port", "send frames")
            inbox = await stack.enter_async_context(Inbox(sock))
        client = PmuClient(address, idcode, waiting.put_nowait, None, inbox)
        await stack.enter_async_context(client)
        while count != frames:
            try:
                data = await asyncio.wait_for(waiting.get(), timeout)
            except TimeoutError:
                if count and frames is None and not (address and client.connected):
                    return
                causes = f"no frame came within {timeout:g} s", client.trouble
                raise RunError(f"{source or listen}: " + "; ".join(filter(None, causes))) from None
            write_csv([_HEADER] * (count == 0))
            write_csv(_rows(data))
            sys.stdout.flush()
            count += 1


def _rows(data: "Data") -> Iterator[tuple[object, ...]]:
    from grid.readers.sheet import as_text

    time = "{}.{:06d}".format(*divmod(data.time_us, 1_000_000))
    for station, reading in zip(data.configuration.stations, data.readings, strict=True):
        for channel, phasor in zip(station.phasors, reading.phasors, strict=True):
            numbers = abs(phasor), math.degrees(cmath.phase(phasor)), reading.frequency_hz
            cells = (f"{number:.9g}" if math.isfinite(number) else "" for number in numbers)
            valid = reading.valid and cmath.isfinite(phasor)
            yield time, as_text(station.name), as_text(channel.name), *cells, int(valid)
