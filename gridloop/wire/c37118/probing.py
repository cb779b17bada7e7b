"""Reads one frame of each outside PMU."""

import asyncio
import cmath
import math
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack

from grid.arrays import Floats
from grid.errors import InputError
from gridloop.wire.c37118.channels import locate, read_phasor
from gridloop.wire.c37118.outside import clock_fault, open_clients
from gridloop.wire.probing import FAR_OFF, Expectation
from gridloop.wire.transport import Probed
from protocols.c37118.client import PmuClient
from protocols.c37118.data import ABSENT, Data
from scenarios.plan import OutsideChannel, OutsideStream, Plan

# A stream that takes no commands sends its configuration once a minute.
_WAIT_S, _CONFIGURATION_WAIT_S = 4.0, 65.0
_MISTAKES_BY_DEG = {180: "the opposite sign", 120: "another phase", -120: "another phase"}
_NEAR_DEG = 25.0


async def probe_streams(plan: Plan, expected: Floats) -> list[Probed]:
    """Angles are rotated, so that the first voltage has that of the power flow."""
    streams, frames, delays_s = plan.outside_streams, dict[int, list[Data]](), dict[int, float]()

    def on_data(index: int, data: Data) -> None:
        frames.setdefault(index, []).append(data)
        delays_s[index] = time.time() - data.time_us / 1e6

    async with AsyncExitStack() as stack:
        clients, began = await open_clients(stack, streams, on_data, None), time.monotonic()
        while any(
            time.monotonic() < began + _wait_s(streams[index], client)
            for index, client in enumerate(clients)
            if index not in frames
        ):
            await asyncio.sleep(0.02)
        await asyncio.sleep(0.3 * (len(frames) > 1))  # for frames of one instant
        troubles = [client.trouble or "no data has come" for client in clients]
    instant_us = min((received[-1].time_us for received in frames.values()), default=0)
    found: list[tuple[OutsideStream, OutsideChannel, complex, str]] = []
    for index, stream in enumerate(streams):
        data = min(frames.get(index, []), key=lambda d: abs(d.time_us - instant_us), default=None)
        for channel in stream.channels:
            try:
                if data is None:
                    raise InputError(troubles[index])
                value, cause = read_phasor(stream, locate(plan, channel, data.configuration), data)
                found.append(
                    (stream, channel, value, cause or clock_fault(stream, delays_s[index]))
                )
            except InputError as error:
                found.append((stream, channel, ABSENT, error.cause))
    rotations = (
        expected[channel.meter + 1] - cmath.phase(value)
        for _, channel, value, _ in found
        if plan.meters[channel.meter].kind == "vm" and cmath.isfinite(value)
    )
    rotation = next(rotations, math.nan)
    return [row for reading in found for row in _rows(plan, *reading, rotation, expected)]


def _wait_s(stream: OutsideStream, client: PmuClient) -> float:
    return _CONFIGURATION_WAIT_S if stream.commands is None and client.has_frames else _WAIT_S


def _rows(
    plan: Plan,
    stream: OutsideStream,
    channel: OutsideChannel,
    value: complex,
    cause: str,
    rotation: float,
    expected: Floats,
) -> Iterator[Probed]:
    magnitude, angle = plan.meters[channel.meter : channel.meter + 2]
    value_pu = abs(value) * channel.scale
    expectation = Expectation(magnitude, expected[channel.meter])
    if math.isfinite(value_pu) and expectation.misfit(value_pu) > 1:
        ratio = ""
        if expectation.is_far_from_zero:
            ratio = f"{value_pu / expectation.value:.3g} times it"
        line_to_line = magnitude.kind == "vm" and expectation.misfit(value_pu / math.sqrt(3)) <= 1
        hint = "is it line to line?" if line_to_line else "is it in primary volts or amperes?"
        cause = "; ".join(filter(None, (cause, f"{FAR_OFF}, {ratio}".rstrip(", "), hint)))
    unit, known = "V" if magnitude.kind == "vm" else "A", cmath.isfinite(value)
    sizes = abs(value), expectation.value / channel.scale
    raw = f"{abs(value):.7g}" * known
    yield Probed(stream.device, magnitude.name, channel.label, raw, *sizes, unit, cause)

    rotated = cmath.phase(value) + (0 if math.isnan(rotation) else rotation)
    angles = (
        math.degrees(math.remainder(rotated, math.tau)),
        math.degrees(expected[channel.meter + 1]),
    )
    hints = [
        f"{FAR_OFF}; it would fit with {words}"
        for degrees, words in _MISTAKES_BY_DEG.items()
        if known and math.isfinite(rotation) and expectation.is_far_from_zero
        if abs(math.remainder(angles[0] - angles[1] - degrees, 360)) < _NEAR_DEG
    ]
    raw = f"{math.degrees(cmath.phase(value)):.3f}" * known
    yield Probed(stream.device, angle.name, channel.label, raw, *angles, "deg", "".join(hints))
