"""The estimator's side against outstations that misbehave as real ones do."""

import asyncio
import time
from contextlib import AsyncExitStack

import pytest

from gridloop.commands.options import load
from gridloop.wire.reception import QUALITIES, Reception
from gridloop.wire.telecontrol import outside
from gridloop.wire.wiring import Wiring
from protocols.dnp3 import master, reads
from protocols.dnp3.application import Iin
from protocols.iec104 import outstation
from tests.telecontrol.rig import Rig

ROWS = "7,1,,0.01,vm,1,,0.01\n7,2,,0.01,vm,2,,0.01"


@pytest.fixture
def scans(shell, monkeypatch):
    """Runs `act` before each scan, and gives each scan's reception."""
    monkeypatch.setattr(outside, "_SILENT_S", 0.7)
    monkeypatch.setattr(master, "_TURN_S", 0.1)

    async def run(rig, rows, count, act, more):
        async with rig.serving(), AsyncExitStack() as stack:
            shell.write("list.csv", "unit,address,format,deadband,kind,bus,branch,sigma\n" + rows)
            device = f'protocol="{rig.protocol}", points="list.csv", host="127.0.0.1", port={rig.port}{more}'
            shell.write("s.toml", f'case = "case14"\nrtus.timeout_s = 1\ndevices = [{{{device}}}]')
            plan, found = load(str(shell.folder / "s.toml"), None).plan, []
            (collector,) = Wiring(plan).outside(plan.timing)
            await collector.open(stack)
            for step in range(count):
                act(step)
                await collector._ask_all(30)
                found.append(reception := Reception(plan, step))
                for device_image in collector._all:
                    device_image.scan(reception)
            return found

    return lambda rig, rows, count, act=int, more="": asyncio.run(run(rig, rows, count, act, more))


def qualities(receptions, meter):
    return [QUALITIES[reception.quality[meter]] for reception in receptions]


def two_voltages(protocol):
    rig = Rig(protocol, float32=[1, 2])
    rig.scan([1.0, 1.0])
    return rig


def test_a_dead_unit_does_not_starve_its_neighbour(scans):
    found = scans(two_voltages("dnp3"), "3,1,,0.01,vm,3,,0.01\n" + ROWS, 2)
    assert (qualities(found, 0), qualities(found, 1)) == (["missing"] * 2, ["held"] * 2)


def test_a_point_that_an_interrogation_no_longer_brings_is_not_held(scans):
    rig = two_voltages("iec104")

    def act(step):
        if step == 1:
            rig.station.static = [rig.station.static[0][:1]]

    found = scans(rig, ROWS, 2, act, ", interrogate_s=1e-9")
    assert (qualities(found, 0), qualities(found, 1)) == (["held"] * 2, ["held", "missing"])


def test_only_a_change_is_judged_by_its_time_tag(scans, monkeypatch):
    encode = outstation.encode_values
    monkeypatch.setattr(outstation, "encode_values", lambda v, cause, unit, *_, **__: encode(v, cause, unit, True))  # fmt: skip
    monkeypatch.setattr("tests.telecontrol.rig.NOON_MS", round(1e3 * (time.time() - 3600)))
    (rig := Rig("iec104", float32=[1])).scan([1.0])
    assert qualities(scans(rig, "7,1,,,vm,1,,0.01", 1), 0) == ["good"]
    (rig := Rig("iec104", float32=[1])).scan([1.0])
    found = scans(rig, "7,1,,0.01,vm,1,,0.01", 1, lambda _: rig.scan([1.1]))
    assert qualities(found, 0) == ["held"]  # by the interrogation that the old change has caused


def test_an_outstation_without_float_events_is_polled_by_class(scans, monkeypatch):
    group = reads.ReadResponse._group

    def refusing(self, block):
        self.errors |= Iin.OBJECT_UNKNOWN * (block.group == 32)
        return block.group == 32 or group(self, block)

    monkeypatch.setattr(reads.ReadResponse, "_group", refusing)
    assert qualities(scans(two_voltages("dnp3"), ROWS, 3), 0) == ["held"] * 3


def test_a_mute_connection_is_made_anew(scans):
    rig = two_voltages("dnp3")

    def act(step):
        if step == 1:
            (client,) = rig.server._clients
            client.feed = len

    seen = qualities(scans(rig, ROWS, 6, act), 0)
    assert seen[:2] == ["held", "missing"] and seen[-1] == "held"
