"""Both protocols under size, split frames and random damage."""

import asyncio
import random
from contextlib import suppress

import numpy as np
import pytest

from protocols.dnp3 import link as dnp3
from protocols.errors import LinkDown, Refused
from protocols.iec104 import link as iec104
from protocols.telecontrol.tcp import MOST_CLIENTS
from tests.telecontrol.rig import Rig, until

pytestmark = pytest.mark.parametrize("protocol", ["iec104", "dnp3"])
TABLES = {"single": [1], "double": [2, 3], "int16": [4], "float32": [5, 6, 9], "counter": [10]}


class Wire:
    """Stands in for a socket, and keeps what is written."""

    def __init__(self, connection):
        self.written, self.connection = [], connection
        self.write, self.abort, self.get_write_buffer_size = self.written.append, list, int
        connection._transport = self
        connection.opened()

    def feed(self, data):
        for at in range(0, len(data), 256):
            if (part := data[at : at + 256]) and not self.connection.close_reason:
                self.connection.get_buffer(0)[: len(part)] = part
                self.connection.buffer_updated(len(part))


async def conversation(rig):
    """What a master and an outstation send each other."""
    async with rig.master(1) as (master, _):
        master._link = master._new_link()
        ours, theirs, seen = Wire(master._link), Wire(rig.session()), ([], [])

        async def talk():
            await master.interrogate(7)
            rig.scan([1], [1, 2], [5], [1.5, 2.5, 3.5], [4])
            await master.catch_up(7, counter=True)
            for number, kind in enumerate(("switch", "step", "setpoint"), 1):
                await master.operate(7, kind, number, 1)

        task = asyncio.ensure_future(talk())
        while not task.done():
            for source, target, kept in zip((ours, theirs), (theirs, ours), seen, strict=True):
                while source.written:
                    kept.append(source.written.pop(0))
                    target.feed(kept[-1])
            await asyncio.sleep(0)
        theirs.connection.close("done")
        return task.result() or tuple(map(b"".join, seen))


def test_5000_points_arrive_whole(protocol):
    rng = np.random.default_rng(0)
    addresses = np.sort(rng.choice(np.arange(1, 6000), 5000, replace=False))
    numbers = rng.normal(size=5000).astype(np.float32)

    async def converse():
        async with (
            Rig(protocol, float32=addresses).serving() as rig,
            rig.master() as (master, heard),
        ):
            rig.scan(numbers)
            await master.interrogate(7)
            assert heard.by_format["float32"] == dict(zip(addresses, numbers, strict=True))

    asyncio.run(converse())


def test_frames_are_the_same_wherever_they_are_split(protocol):
    splitter, rng = {"iec104": iec104.Splitter, "dnp3": dnp3.Splitter}[protocol], random.Random(0)
    for data in asyncio.run(conversation(Rig(protocol, **TABLES))):
        assert len(whole := splitter().feed(data)) > 8
        cuts = [[at] for at in range(len(data))] + [range(len(data))]
        for places in cuts + [sorted(rng.sample(range(len(data)), 9)) for _ in range(50)]:
            parts, feed = zip([0, *places], [*places, None], strict=True), splitter().feed
            assert [frame for start, stop in parts for frame in feed(data[start:stop])] == whole


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([rng.randbytes(1), b"\0", b"\xff", bytes([rng.randrange(64)])])
        data[at : at + rng.choice([1, 1, 1, 0, 5])] = new * rng.choice([1, 1, 1, 0, 4])
    return bytes(data)


def mutant(protocol, data, rng):
    """Mostly with sound lengths and checksums, so that the damage reaches the upper layers."""
    if rng.random() < 0.1:
        return damaged(data, rng)
    frames = (dnp3 if protocol == "dnp3" else iec104).Splitter().feed(data)
    for k in rng.sample(range(len(frames)), 3):
        if protocol == "dnp3":
            old = frames[k]
            frames[k] = dnp3.Frame(
                old.control, old.destination, old.source, damaged(old.data, rng)[:250]
            )
        elif len(frames[k]) > 4:
            frames[k] = frames[k][:4] + damaged(frames[k][4:], rng)[:249]
    if protocol == "dnp3":
        return b"".join(frame.encode() for frame in frames)
    return b"".join(bytes([0x68, len(frame)]) + frame for frame in frames)


def test_damaged_messages_crash_neither_side(protocol, rounds=500):
    async def converse():
        requests, replies = await conversation(Rig(protocol, **TABLES))
        rig, rng, answered, taken = Rig(protocol, **TABLES), random.Random(1), 0, 0
        for _ in range(rounds):
            theirs, rig.station.restarted = Wire(rig.session()), True
            rig.scan([1], [1, 2], [5], [rng.random(), 2.5, 3.5], [4])
            for chunk in frames_of(mutant(protocol, requests, rng)):
                theirs.feed(chunk)
            theirs.connection.close("done")
            answered += len(theirs.written) > 2
            async with rig.master(1) as (master, heard):
                master._link = master._new_link()
                ours, task = Wire(master._link), asyncio.ensure_future(master.interrogate(7))
                for chunk in frames_of(mutant(protocol, replies, rng)):
                    await asyncio.sleep(0)
                    ours.feed(chunk)
                task.cancel()
                with suppress(asyncio.CancelledError, LinkDown, Refused):
                    await task
                taken += bool(heard.batches)
        assert min(answered, taken) > rounds / 3

    def frames_of(data):
        return [data[at : at + 16] for at in range(0, len(data), 16)]

    asyncio.run(converse())


def test_garbage_and_stalled_clients_disturb_nobody(protocol):
    async def converse():
        async with Rig(protocol, **TABLES).serving() as rig, rig.master() as (master, heard):
            await master.interrogate(7)
            rng, writers = random.Random(2), []
            for k in range(2 * MOST_CLIENTS):
                writers.append((await asyncio.open_connection("127.0.0.1", rig.port))[1])
                writers[-1].write(rng.randbytes(20_000) if k % 4 == 0 else b"\x68\x20\x05\x64")
            await until(lambda: len(rig.station.listeners) == MOST_CLIENTS)
            rig.scan([1], [1, 2], [5], [1.5, 2.5, 3.5], [4])
            await master.interrogate(7)
            assert heard.by_format["float32"] == {5: 1.5, 6: 2.5, 9: 3.5}
            for writer in writers:
                writer.close()

    asyncio.run(converse())
