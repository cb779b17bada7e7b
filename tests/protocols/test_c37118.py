import asyncio
import cmath
import random
import re
import socket
import subprocess
from dataclasses import replace

import pytest

from protocols.c37118.client import PmuClient
from protocols.c37118.configuration import Channel, Configuration, ConfigurationReader, Station
from protocols.c37118.data import Data, DataCodec, Reading
from protocols.c37118.frames import Command, Frame, Kind, Splitter
from protocols.c37118.reader import CaptureReader, StreamReader
from protocols.c37118.server import PmuServer
from protocols.c37118.slots import Slots
from protocols.ports import bind_ports
from tests.commands import reference_data, table

TIME_US = 1_700_000_000_250_000
READINGS = [
    Reading(0, [cmath.rect(130_000, 2.5), cmath.rect(400, -0.3)], 59.95),
    Reading(0x2000, [cmath.rect(20_000, -3)], 50.02),
]


def configuration(format):
    def channel(name, scale):
        return Channel(name, name == "I", 1.0 if format & 2 else scale)

    first = Station("=1+1", 5, format, (channel("V", 10.0), channel("I", 0.1)), 60)
    return Configuration(
        7, 16_777_215, (first, Station("B", 6, format, (channel("V", 1.0),), 50)), 30
    )


def encoded(codec, time_us, readings):
    phasors = [phasor for reading in readings for phasor in reading.phasors]
    return codec.encode(
        time_us, [r.stat for r in readings], phasors, [r.frequency_hz for r in readings]
    )


def stream(format, kind=Kind.CFG2):
    config = configuration(format)
    return [*config.frames(kind, 1), encoded(DataCodec(config), TIME_US, READINGS)]


def tshark(capture, *flags):
    return subprocess.check_output(
        ["tshark", "-r", capture, *flags], text=True, stderr=subprocess.DEVNULL
    )


def phasors_by_tshark(capture, *flags):
    found = re.findall(
        r"Phasor #\d+: \".*\",\s*([\d.]+)\w\s*∠\s*(-?[\d.]+)°", tshark(capture, *flags, "-V")
    )
    return [cmath.rect(float(size), float(angle) * cmath.pi / 180) for size, angle in found]


def test_tshark_reads_every_frame_type_and_format(tmp_path):
    frames = [Frame(Kind.COMMAND, 7, 1, 0, command.to_bytes(2)) for command in Command]
    frames += [Frame(Kind.HEADER, 7, 1, 0, b"hello"), *configuration(0).frames(Kind.CFG1, 1)]
    cases = [(format, kind) for format in (0, 1, 2, 3, 8, 11) for kind in (Kind.CFG2, Kind.CFG3)]
    frames += [frame for case in cases for frame in stream(*case)]
    dump = "".join(f"0000 {frame.encode().hex(' ')}\n" for frame in frames)
    capture = tmp_path / "ours.pcap"
    subprocess.run(
        ["text2pcap", "-q", "-T", "4712,40000", "-", capture], input=dump, text=True, check=True
    )
    fields = tshark(
        capture, "-T", "fields", "-e", "synphasor.checksum.status", "-e", "synphasor.frtype"
    )
    assert [(row.split()[0], int(row.split()[1], 0)) for row in fields.splitlines()] == [
        ("1", f.kind) for f in frames
    ]
    sent = [phasor for reading in READINGS for phasor in reading.phasors]
    assert phasors_by_tshark(capture) == pytest.approx(sent * len(cases), rel=3e-4)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_real_captures_however_they_are_split(transport, shell):
    capture = reference_data(f"c37118/C37.118_1PMU_{transport.upper()}.pcap")
    payload = tshark(capture, "-Y", "synphasor", "-T", "fields", "-e", f"{transport}.payload")
    data, wanted, rng = bytes.fromhex(payload), phasors_by_tshark(capture), random.Random(0)
    assert len(wanted) > 500
    for longest in (1, 7, 500, len(data)):
        splitter, reader, found, at = Splitter(), CaptureReader(), [], 0
        while at < len(data):
            size = rng.randint(1, longest)
            found += [
                decoded for f in splitter.feed(data[at : at + size]) for decoded in reader.read(f)
            ]
            at += size
        assert [p for d in found for r in d.readings for p in r.phasors] == pytest.approx(
            wanted, rel=2e-5, abs=1e-3
        )
    (shell.folder / "raw").write_bytes(data)
    assert [
        float(row["magnitude"]) for row in table(shell.run("pmu-dump", "raw").stdout)
    ] == pytest.approx(list(map(abs, wanted)), abs=1e-3)
    assert "packet capture" in shell.refuse("pmu-dump", capture)


def test_dump_skips_damage_and_keeps_names_as_text(shell):
    config, data = (frame.encode() for frame in stream(3))
    (shell.folder / "raw").write_bytes(
        data + config + b"\xaa\x01\xff\xff" + data[:-1] + b"x" + data
    )
    done = shell.run("pmu-dump", "raw")
    assert f"skipped {4 + len(data)} damaged bytes, and 1 frames" in done.stderr
    rows = [(r["time"], r["station"], r["channel"], r["valid"]) for r in table(done.stdout)]
    assert rows == [
        ("1700000000.250000", *rest)
        for rest in (("'=1+1", "V", "1"), ("'=1+1", "I", "1"), ("B", "V", "0"))
    ]


def test_fuzzed_frames_never_crash_the_reader():
    rng, reader, splitter, decoded = random.Random(1), StreamReader(), Splitter(), 0
    for _ in range(4000):
        for frame in stream(rng.randrange(16), rng.choice([Kind.CFG2, Kind.CFG3])):
            at = rng.randrange(len(frame.body))
            body = (
                frame.body[:at]
                + rng.randbytes(n := rng.randrange(4))
                + frame.body[at + n + (rng.random() < 0.1) :]
            )
            sent = replace(frame, body=body)
            assert splitter.feed(rng.randbytes(3) + sent.encode(), final=True) == [sent]
            decoded += len(reader.read(sent))
    assert decoded > 500 and reader.unreadable > 500


def test_a_long_cfg3_goes_in_fragments():
    config = replace(configuration(3), stations=configuration(3).stations * 1000)
    reader = ConfigurationReader()
    assert [reader.read(frame) for frame in config.frames(Kind.CFG3, 1)] == [None, None, config]


@pytest.mark.parametrize("format", [0, 1])
def test_an_integer_overflow_is_absent_not_wrapped(format):
    codec = DataCodec(configuration(format))
    back = codec.decode(encoded(codec, TIME_US, [READINGS[0], Reading(0, [70_000], 50)]))
    assert cmath.isnan(back.readings[1].phasors[0])


def test_a_frame_serves_its_own_slot_or_none():
    slots = Slots(TIME_US, 0.02, 256)
    frames = [
        Data(configuration(3), TIME_US + late, [], [], [])
        for late in (24_000, 19_000, 47_000, 60_000)
    ]
    assert list(map(slots.offer, frames)) == [1, 1, None, 3]
    assert slots.release(1) is frames[1]
    slots.offer(frames[1])
    assert [slots.release(slot) for slot in (1, 2, 3)] == [None, None, frames[3]]


@pytest.mark.parametrize(
    ("stat", "quality", "valid"),
    [
        *((stat, 0, True) for stat in (0, 0x0800, 0x0200, 0x00C0, 0x0050)),
        *((stat, 0, False) for stat in (0x4000, 0x2000, 0x1000, 0x0100, 0x0010)),
        (0x0010, 0x04, True),
        (0, 0x25, True),  # the upper bits tell of a leap second
        (0, 0x06, False),
        (0x0040, 0x0F, False),
    ],
)
def test_every_field_of_time_quality_counts(stat, quality, valid):
    codec = DataCodec(configuration(3))
    frame = encoded(codec, TIME_US, [replace(READINGS[0], stat=stat), READINGS[1]])
    frame = replace(frame, fracsec=frame.fracsec | quality << 24)
    assert codec.decode(frame).readings[0].valid == valid


@pytest.mark.parametrize(
    ("script", "taken"),
    [
        ("A a0 a1* a2* A a3* b4 b5 B b6", "0123456"),  # by 2011: the bit is a notice
        ("A a0 b1* b2* B b3* b4 B b5", "0345"),  # by 2005: it follows the change
        ("A a0 ? a1* b2 ? A b3 B b4", "0234"),  # the first reply was made before the change
        ("A a0 a1* a2* B b3 b4", "034"),  # unasked, the new one comes before the bit falls
        ("A a0 a1* A b3 B a2* b4", "0134"),  # a datagram is overtaken
        ("A a0 a1* B a2* a3* b4 B b5", "045"),  # the coming one is handed out during the notice
        ("A a0 b1* B b2* b3*", "023"),
        ("A a0 b90 B b91", "09091"),  # the whole change was lost
    ],
)
def test_no_frame_is_read_by_an_outdated_configuration(script, taken):
    """A letter is a configuration, or a frame of it with its second and its bit; ? is a request."""
    station = configuration(3).stations[0]
    swapped = replace(station, phasors=station.phasors[::-1])
    configs = {
        key: replace(configuration(3), stations=(s,))
        for key, s in zip("ab", (station, swapped), strict=True)
    }
    reader, found = StreamReader(60), []
    for word in script.split():
        if word == "?":
            reader.note_request()
        elif word.isupper():
            found += reader.read(configs[word.lower()].frames(Kind.CFG2, 0)[0])
        else:
            phasors = [1000 if c.name == "V" else 5 for c in configs[word[0]].stations[0].phasors]
            reading = Reading(0x0400 * word.endswith("*"), phasors, 60)
            found += reader.read(
                encoded(DataCodec(configs[word[0]]), int(word[1:].rstrip("*")) * 10**6, [reading])
            )
    assert "".join(str(data.time_us // 10**6) for data in found) == taken
    for data in found:
        names = [channel.name for channel in data.configuration.stations[0].phasors]
        assert dict(zip(names, data.readings[0].phasors, strict=True)) == {"V": 1000, "I": 5}


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_a_client_outlasts_garbage_stalled_neighbours_and_a_restart(transport):
    async def converse():
        (sock,), got = bind_ports("127.0.0.1", 0, [transport]), asyncio.Queue()
        address, frame = sock.getsockname(), stream(3)[1].encode()
        client = PmuClient((transport, *address), 7, got.put_nowait, 0.2)
        async with (
            asyncio.timeout(60),
            PmuServer(sock, configuration(3), "", False) as server,
            client,
        ):
            with socket.socket(type=sock.type) as rude:
                rude.connect(address)
                rude.send(
                    Frame(Kind.COMMAND, 7, 0, 0, Command.ON.to_bytes(2)).encode()
                    + random.Random(0).randbytes(900)
                )
                for _ in range(2):
                    for _ in range(3000):
                        server.send(frame)
                        await asyncio.sleep(0)
                    server.drop_clients()
                    await asyncio.sleep(0.1)
                    while not got.empty():
                        got.get_nowait()
                    while got.empty():
                        server.send(frame)
                        await asyncio.sleep(0.01)
                    assert got.get_nowait().time_us == TIME_US

    asyncio.run(converse())
