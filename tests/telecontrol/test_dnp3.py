"""Our outstation, asked in fragments that are written out here."""

import asyncio
import re
from contextlib import asynccontextmanager, closing

import numpy as np
import pytest

from protocols.dnp3 import objects, outstation
from protocols.dnp3.link import Frame, Splitter
from protocols.errors import Refused
from protocols.telecontrol.master import Cause
from protocols.telecontrol.values import NO_TIME, Quality
from tests.telecontrol.rig import NOON_MS, Rig, Tap, until

TRIP = "0c01 28 0100 0100 81 01 64000000 00000000 00"


class Raw:
    def __init__(self, reader, writer):
        self.reader, self.writer, self.splitter = reader, writer, Splitter()

    async def ask(self, fragment="", control=0xC4):
        """The fragments that come before the answer to a request for the link's status."""
        data = b"\xc0" + bytes.fromhex(fragment) if fragment else b""
        self.writer.write(Frame(control, 7, 1, data).encode() + Frame(0xC9, 7, 1).encode())
        self.frames, fragments = [], []
        while not self.frames or self.frames[-1].control != 0x0B:
            self.frames += self.splitter.feed(await self.reader.read(4096))
        for frame in (frame for frame in self.frames if frame.data):
            fragments += [b""] * bool(frame.data[0] & 0x40)
            fragments[-1] += frame.data[1:]
        return fragments

    async def indications(self, fragment):
        (reply,) = await self.ask(fragment)
        return int.from_bytes(reply[2:4])

    async def status(self, fragment):
        return (await self.ask(fragment))[0][-1]


@asynccontextmanager
async def raw(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with closing(writer):
        await (client := Raw(reader, writer)).ask()
        yield client


def test_tshark_decodes_every_object_and_refusal(tmp_path):
    tables = {
        "single": [0],
        "double": [0],
        "int16": [0],
        "int32": [1],
        "float32": [2],
        "float64": [3],
    }
    rig = Rig("dnp3", **tables, counter=[0])
    others = [(30, k) for k in range(1, 7)] + [(20, k) for k in (1, 2, 5, 6)]
    events = [(32, k) for k in range(1, 9)] + [(22, k) for k in (1, 2, 5, 6)] + [(2, 1), (4, 1)]

    async def converse():
        async with rig.serving(), raw((tap := Tap(rig.port)).port) as client:
            rig.scan([1], [2], [-1234], [70_000], [1.25], [-2.5], [9])
            assert await client.indications("c0 01 3c01 06") == 0x8E00  # restarted, with events
            for group, variation in others + events:
                assert not await client.indications(f"c1 01 {group:02x}{variation:02x} 06") & 0xFF
            assert await client.indications("c2 02 5001 00 07 07 00") == 0x0E00
            assert await client.indications("c3 01 3c02 06 3c03 06 3c04 06") == 0
            await client.ask("c3 00")
            refusals = {
                "c4 0d": 0x01,  # a cold restart
                "c5 01 2801 06": 0x02,
                "c6 01 1e05 00 02 09": 0x04,
                "c7 02 5001 00 04 04 00": 0x04,
                "c8 02 3201 07 01 000000000000": 0,
                "c9 17": 0,
            }
            for request, indications in refusals.items():
                assert await client.indications(request) == indications, request
            controls = {
                f"c0 04 {TRIP}": 2,
                f"c1 03 {TRIP}": 0,
                f"c2 04 {TRIP}": 0,
                f"c3 04 {TRIP}": 2,
                "c4 05 0c01 17 01 09 03 01 00000000 00000000 00": 4,
                "c5 05 2903 17 01 03 00002040 00": 0,
                "c6 05 2902 17 01 03 e803 00": 12,
            }
            for request, status in controls.items():
                for _ in range(2):  # a repetition is answered alike, and not carried out again
                    assert await client.status(request) == status, request
            assert await client.ask("c7 06 2901 17 01 03 2a000000 00") == []
            for control in (0xC0, 0xF2):  # a reset and a test of the link
                await client.ask(control=control)
                assert client.frames[0].control == 0
            async with raw(rig.port) as untapped:  # tshark expects data in a "not supported" frame
                await untapped.ask(control=0xC1)
                assert untapped.frames[0].control == 15
            assert len(await client.ask("c8 14 3c02 06 3c03 06 3c04 06", control=0xF3)) == 1
            rig.scan([0], [1], [np.nan], [70_000], [1.5], [-2.5], [10])
            assert (await client.ask())[0][:2] == b"\xf0\x82"
        return tap

    text = asyncio.run(converse()).decoded(tmp_path, "dnp3", replies_only=True)
    assert rig.orders == [0, 2.5, 42]
    found = {tuple(map(int, pair)) for pair in re.findall(r"\(Obj:(\d+), Var:(\d+)\)", text)}
    assert found >= {*others, *events, (1, 2), (3, 2), (2, 2), (4, 2), (12, 1), (41, 3), (52, 2)}
    for words in ("Value: -1234", "Value: 70000", "Value: 1.25", "Value: -2.5", "Count: 9"):
        assert words in text
    assert "Jul  1, 2026 12:00:00.123" in text and "Unsolicited Response" in text


def test_a_read_ends_a_selection():
    async def converse():
        async with Rig("dnp3", float32=[0]).serving() as rig, raw(rig.port) as client:
            await client.ask(f"c1 03 {TRIP}")
            await client.ask("c1 01 3c01 06")
            assert await client.status(f"c2 04 {TRIP}") == 2

    asyncio.run(converse())


def test_each_fragment_waits_for_its_confirmation_and_events_for_the_last():
    async def converse():
        async with Rig("dnp3", float32=range(300)).serving() as rig, raw(rig.port) as client:
            rig.scan(range(300))
            assert [reply[0] for reply in await client.ask("ce 01 3c03 06")] == [0xAE]
            assert await client.ask("c3 00") == []
            assert [reply[0] for reply in await client.ask("ce 00")] == [0x6F]
            assert len((await client.ask("cf 01 3c03 06"))[0]) > 2000  # so they come again
            assert [reply[0] for reply in await client.ask("cf 00")] == [0x60]
            await client.ask("c0 00")
            assert len((await client.ask("c1 01 3c03 06"))[0]) == 4

    asyncio.run(converse())


def test_an_unconfirmed_unsolicited_response_is_sent_again(monkeypatch):
    monkeypatch.setattr(outstation, "CONFIRM_S", 0.05)

    async def converse():
        async with Rig("dnp3", float32=[0]).serving() as rig, raw(rig.port) as client:
            await client.ask("c0 14 3c03 06")
            rig.scan([1.5])
            await asyncio.sleep(0.2)
            first, second, *_ = await client.ask()
            assert first[1:] == second[1:] and first[1] == 0x82

    asyncio.run(converse())


def test_overflow_and_restart_call_for_an_interrogation():
    async def converse():
        async with Rig("dnp3", float32=[0]).serving() as rig, rig.master() as (master, heard):
            await master.interrogate(7)
            assert not rig.station.restarted
            for value in range(1, 1101):
                rig.scan([value])
            await master.catch_up(7, counter=False)
            changes = [values for values, cause in heard.batches if cause == Cause.CHANGED]
            assert np.concatenate([values.numbers for values in changes]).tolist() == [
                *range(101, 1101)
            ]
            assert changes[0].times_ms[0] == NOON_MS and heard.interrogations_due == 1
            await master.catch_up(7, counter=False)
            assert heard.interrogations_due == 1
            rig.station.restarted = True
            await master.catch_up(7, counter=False)
            assert heard.interrogations_due == 2
            with pytest.raises(Refused, match="out of range"):
                await master.operate(7, "setpoint", 3, 101)

    asyncio.run(converse())


def test_numbers_wrap_under_a_stream_of_unsolicited_responses():
    async def converse():
        rig = Rig("dnp3", float32=range(400))
        async with rig.serving(), rig.master(unsolicited=[7]) as (master, heard):
            for value in range(1, 41):
                if value % 2:
                    await master.interrogate(7)
                rig.scan(np.full(400, value))
                await until(lambda: set(heard.by_format["float32"].values()) == {value})  # noqa: B023

    asyncio.run(converse())


@pytest.mark.parametrize(
    ("flags", "quality"),
    [
        (0x01, 0),
        (0x00, Quality.INVALID),
        (0x04, Quality.OLD),  # a point whose source is lost is offline too
        (0x05, Quality.OLD),
        (0x06, Quality.OLD | Quality.INVALID),  # and restarting
    ],
)
def test_flags_as_quality(flags, quality):
    for key, octets in (((30, 2), [flags, 9, 0]), ((1, 2), [0x80 | flags])):
        values = objects.decode(key, np.array([0]), np.array([octets], np.uint8), NO_TIME)
        assert values.quality.tolist() == [quality]
