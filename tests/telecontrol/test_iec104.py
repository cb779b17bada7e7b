"""Our outstation, spoken to in bytes that are written out here."""

import asyncio
import re
import socket
import struct
from contextlib import asynccontextmanager, closing

import numpy as np
import pytest

from protocols.errors import LinkDown, Refused
from protocols.iec104.link import Windows
from tests.telecontrol.rig import Rig, Tap, until

STARTDT, STOPDT, TESTFR = (bytes([0x68, 4, code, 0, 0, 0]) for code in (0x07, 0x13, 0x43))
INTERROGATE = "64 01 06 00 0700 000000 14"


class Raw:
    def __init__(self, reader, writer):
        self.reader, self.writer, self.sent, self.received = reader, writer, 0, 0

    def send(self, asdu):
        data = bytes.fromhex(asdu)
        self.writer.write(struct.pack("<BBHH", 0x68, 4 + len(data), self.sent << 1, self.received << 1) + data)  # fmt: skip
        self.sent += 1

    def acknowledge(self):
        self.writer.write(struct.pack("<BBHH", 0x68, 4, 1, self.received << 1))

    async def frame(self):
        frame = await self.reader.readexactly((await self.reader.readexactly(2))[1])
        self.received += not frame[0] & 1
        return frame

    async def so_far(self):
        """The frames before the answer to a test frame, but for acknowledgements."""
        self.writer.write(TESTFR)
        frames = []
        while (frame := await self.frame())[:2] != b"\x83\0":
            frames += [frame] * (frame[0] != 1)
        return frames

    async def causes(self, asdu):
        """Of the replies, with 64 for a negative one."""
        self.send(asdu)
        return [frame[6] for frame in await self.so_far()]


@asynccontextmanager
async def raw(port, start=True):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with closing(writer):
        client = Raw(reader, writer)
        if start:
            writer.write(STARTDT)
            assert (await client.so_far())[0][0] == 0x0B
        yield client


def test_tshark_decodes_every_type_and_refusal(tmp_path):
    formats = "single", "double", "step", "normalised", "int16", "float32", "counter"
    rig = Rig("iec104", **{format: [10 + k] for k, format in enumerate(formats)})
    tag = "7b00 00 0c 01 07 1a"
    requests = {
        INTERROGATE: [7, *[20] * 7, 10],
        "64 01 06 00 ffff 000000 15": [7, 21, 10],
        "64 01 06 00 0700 000000 63": [64 + 7],
        "64 01 08 00 0700 000000 14": [64 + 9],
        "65 01 06 00 0700 000000 05": [7, 10],
        "66 01 05 00 0700 0f0000": [5],
        "66 01 05 00 0700 630000": [64 + 47],
        f"67 01 06 00 0700 000000 {tag}": [7],
        f"6b 01 06 00 0700 000000 3412 {tag}": [7],
        "69 01 06 00 0700 000000 01": [64 + 44],
        "64 01 03 00 0700 000000 14": [64 + 45],
        "64 01 06 00 0800 000000 14": [64 + 46],
        "2d 01 06 00 0700 010000 01": [7, 10],
        "2d 01 86 00 0700 010000 00": [128 + 7, 128 + 10],  # a test
        "2d 01 06 00 0700 090000 01": [64 + 47],
        "2e 01 06 00 0700 010000 03": [64 + 7],
        "2e 01 06 00 0700 010000 81": [7],
        "2e 01 06 00 0700 010000 02": [64 + 7],  # not what was selected
        "2d 01 86 00 0700 010000 80": [128 + 7],
        "2d 01 06 00 0700 010000 00": [64 + 7],  # which a test has selected
        "2f 01 06 00 0700 020000 81": [7],
        "2f 01 08 00 0700 020000 81": [9],
        f"3b 01 06 00 0700 010000 01 {tag}": [7, 10],
        "31 01 06 00 0700 030000 2a00 00": [7, 10],
        "32 01 06 00 0700 030000 00002040 00": [7, 10],
        "32 01 06 00 0700 030000 0000c07f 00": [64 + 7],  # not a number
    }

    async def converse():
        async with rig.serving(), raw((tap := Tap(rig.port)).port) as client:
            rig.scan([1], [2], [-5], [-0.25], [40_000], [1.25], [9], cyclic=True)
            assert len(await client.so_far()) == 10
            for request, causes in requests.items():
                assert await client.causes(request) == causes, request
            client.acknowledge()
            client.writer.write(STOPDT)
            assert [frame[0] for frame in await client.so_far()] == [0x23]
        return tap

    text = asyncio.run(converse()).decoded(tmp_path, "iec104")
    assert rig.orders == [1, 0, 42, 2.5]
    types = set(map(int, re.findall(r"TypeId: \w+ \((\d+)\)", text)))
    assert types >= {1, 3, 5, 7, 9, 11, 13, *range(30, 37), 45, 46, 47, 49, 50, 70, 100, 103}
    shown = "SPI: On", "DPI: ON", "Value: -5", "Value: -0.25", "Value: 32767", "Value: 1.25"
    for words in (*shown, "OV: Overflow", "Jul  1, 2026 12:00:00.123", "STOPDT con", "TESTFR con"):
        assert words in text


def test_the_window_holds_frames_back_and_a_stop_waits_for_them():
    async def converse():
        async with Rig("iec104", float32=range(1, 1001)).serving() as rig, raw(rig.port) as client:
            assert len(await client.causes(INTERROGATE)) == 12
            client.acknowledge()
            assert len(await client.so_far()) == 12
            client.writer.write(STOPDT)
            assert await client.so_far() == []
            client.acknowledge()
            rig.scan(range(1000))
            assert [frame[0] for frame in await client.so_far()] == [0x23]

    asyncio.run(converse())


@pytest.mark.parametrize(
    "bytes_",
    [
        "68 0e 0400 0000 64 01 06 00 0700 000000 14",  # frame 2 where 0 is due
        "68 04 0100 5000",  # acknowledges what was never sent
        "68 0d 0000 0000 64 01 06 00 0700 000000",
        "68 04 3300 0000",
        b"GET / HTTP/1.1\r\n".hex(),
        "",  # it answers no test frame
    ],
)
def test_a_client_that_breaks_the_rules_is_dropped_alone(bytes_):
    windows = Windows() if bytes_ else Windows(t1_s=0.6, t3_s=0.1)

    async def converse():
        async with Rig("iec104", windows, float32=[1]).serving() as rig, raw(rig.port) as client:
            client.writer.write(bytes.fromhex(bytes_))
            assert await client.reader.read() == (b"" if bytes_ else TESTFR)
            async with rig.master() as (master, heard):
                await master.interrogate(7)
                assert heard.by_format["float32"] == {1: 0}

    asyncio.run(converse())


def test_sequence_numbers_wrap_in_both_directions():
    async def converse():
        async with Rig("iec104", float32=[1]).serving() as rig, rig.master() as (master, heard):
            rig.scan([3])
            link, read = await master.link(), bytes.fromhex("66 01 05 00 0700 010000")
            for count in (15_000, 30_000, 33_000):
                link.send([read] * (count - sum(len(values) for values, _ in heard.batches)))
                await until(lambda: sum(len(values) for values, _ in heard.batches) == count)  # noqa: B023
            assert not link.close_reason and link._sent == 33_000 - 32_768

    asyncio.run(converse())


def test_a_client_that_never_acknowledges_is_dropped_before_its_backlog_grows_large():
    async def converse():
        async with Rig("iec104", float32=range(1, 50_001)).serving() as rig, raw(rig.port):
            for scan in range(8):
                rig.scan(np.full(50_000, scan))
            assert not rig.station.listeners

    asyncio.run(converse())


def test_the_master_gives_up_on_an_outstation_that_never_starts():
    async def converse():
        with socket.create_server(("127.0.0.1", 0)) as mute:
            rig = Rig("iec104", Windows(t1_s=0.1))
            async with rig.master(mute.getsockname()[1]) as (master, _):
                with pytest.raises(LinkDown, match="has not answered"):
                    await master.interrogate(7)
        async with Rig("iec104").serving() as rig, rig.master() as (master, _):
            with pytest.raises(Refused, match="no such common address"):
                await master.interrogate(8)

    asyncio.run(converse())
