"""Masters that others wrote read a running grid and trip a breaker, while tshark listens."""

import asyncio
import queue
import re
from datetime import UTC, datetime

import opendnp3
import pytest
from dnp3.master import DefaultSOEHandler, Master, MasterConfig, MasterTcpRunner
from hat.drivers import iec104, net

from tests.commands import table, wait_for
from tests.telecontrol.rig import Tap


class Running:
    def __init__(self, shell, scenario, *changes):
        changes = [f"--set={change}" for change in ("controls.select_first=true", *changes)]
        _, first = shell.serve("run", scenario, "--steps", "forever", "--period", 0.1, *changes)
        rows = table(shell.run("points", scenario, "--port", first, *changes).stdout)
        self.shell, self.points = shell, {row["meter"]: row for row in rows}
        self.tap = Tap(int(rows[0]["port"]))
        shell.wait_steps(1)

    def address(self, name):
        return int(self.points[name]["address"])

    def wait_past(self, step):
        wait_for(lambda: self.shell.one("SELECT max(step) FROM scans") > step)

    def assert_stored(self, step, numbers):
        """By address: the RTU's numbers at that step."""
        query = "SELECT meter, value FROM measurements WHERE step = ? AND value IS NOT NULL"
        if stored := dict(self.shell.sql(query, step)):  # a busy machine may skip a step
            points = [self.points[name] for name in stored]
            read = {p["meter"]: numbers[int(p["address"])] * float(p["scale"]) for p in points}
            assert len(read) == 82 and read == pytest.approx(stored, rel=1e-12)
        return bool(stored)

    def assert_open(self, *branches):
        """It is logged, and the estimates follow the truth."""
        query = (
            "SELECT target, step FROM events WHERE action = 'trip' AND client > '' ORDER BY step"
        )
        trips = wait_for(lambda: len(found := self.shell.sql(query)) == len(branches) and found)
        assert [branch for branch, _ in trips] == [f"branch{row}" for row in branches]
        errors = (
            "SELECT max(abs(e.v_re - t.v_re) + abs(e.v_im - t.v_im)), "
            "max(abs(t.v_re - o.v_re) + abs(t.v_im - o.v_im)) FROM estimates e "
            "JOIN truth t USING (run_id, step, bus) JOIN truth o ON o.bus = t.bus AND o.step = 0 "
            "WHERE e.step > ?"
        )
        error, moved = wait_for(lambda: (row := self.shell.sql(errors, trips[-1][1])[0])[0] and row)
        assert error < 0.01 < 0.03 < moved
        assert self.shell.sql("SELECT DISTINCT branch FROM switching WHERE NOT closed") == [
            (row,) for row in branches
        ]


def test_hat_drivers(shell, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")  # of the run, whose time tags must stay in UTC
    grid, asked, done = Running(shell, "substation-104"), iec104.CommandReqCause, iec104.CommandResCause  # fmt: skip

    async def converse():
        link, data = await iec104.connect(net.TcpAddress("127.0.0.1", grid.tap.port)), []

        async def ask(request):
            await link.send([request])
            while True:
                for message in await link.receive():
                    if isinstance(message, iec104.DataMsg):
                        data.append(message)
                    elif type(message) is type(request):
                        ends = (
                            message.is_negative_confirm
                            or message.cause == done.ACTIVATION_TERMINATION
                        )
                        if ends or getattr(getattr(message, "command", None), "select", False):
                            return not message.is_negative_confirm

        def command(name, order):
            address = grid.address(name)
            return ask(
                iec104.CommandMsg(False, 0, 1, address, order, False, None, asked.ACTIVATION)
            )

        async def interrogate():
            data.clear()
            assert await ask(iec104.InterrogationMsg(False, 0, 1, 20, False, asked.ACTIVATION))
            cause = iec104.DataResCause.INTERROGATED_STATION
            return {
                message.io_address: message.data.value.value
                for message in data
                if message.cause == cause
            }

        while True:
            numbers = await interrogate()
            step = int.from_bytes(numbers[grid.address("step")], "little")
            await asyncio.to_thread(grid.wait_past, step)
            if grid.assert_stored(step, numbers):
                break
        select, execute = (
            iec104.DoubleCommand(iec104.DoubleValue.OFF, s, 0) for s in (True, False)
        )
        assert not await command("set_breaker_branch3", execute)
        assert await command("set_breaker_branch3", select)
        assert await command("set_breaker_branch3", execute)
        for selects in (True, False):
            higher = iec104.RegulatingCommand(iec104.RegulatingValue.HIGHER, selects, 0)
            assert await command("step_tap_branch8", higher)
        for selects in (True, False):
            power = iec104.FloatingCommand(iec104.FloatingValue(55.0), selects)
            assert await command("set_p_generator2", power)
        changes = {}
        while grid.address("position_branch8") not in changes:
            data += await link.receive()
            changes = {
                message.io_address: message for message in data if getattr(message, "time", None)
            }
        opened = changes[grid.address("breaker_branch3")]
        assert opened.data.value == iec104.DoubleValue.OFF
        assert changes[grid.address("position_branch8")].data.value.value == 1
        tag = opened.time
        when = datetime(2000 + tag.years, tag.months, tag.day_of_month, tag.hours, tag.minutes, tzinfo=UTC)  # fmt: skip
        assert abs((datetime.now(UTC) - when).total_seconds()) < 300
        await link.async_close()
        return numbers

    numbers = asyncio.run(converse())
    grid.assert_open(3)
    assert shell.sql("SELECT action FROM events ORDER BY step, position") == [
        ("trip",),
        ("tap",),
        ("set-power",),
    ]
    url = f"iec104://127.0.0.1:{grid.tap.port}/1"
    assert "has confirmed" in shell.run("operate", "reclose", 400_003, "--to", url).stdout
    assert "no such object" in shell.run("operate", "trip", 9, "--to", url, status=1).stderr
    text = grid.tap.decoded(shell.folder, "iec104")
    first = [float(number) for number in re.findall(r"IOA: 1\n\s+Value: (\S+)", text)]
    assert min(abs(number - numbers[1]) for number in first) < 1e-3


class _Analogs(opendnp3.ISOEHandler):
    def __init__(self):
        super().__init__()
        self.found = {}

    def Process(self, info, values):
        for point in values:
            self.found[type(point.value).__name__, point.index] = point.value.value

    def BeginFragment(self, info):
        pass

    def EndFragment(self, info):
        pass


def test_dnp3py_and_yadnp3(shell):
    grid = Running(shell, "substation-dnp3")

    async def converse():
        handler = DefaultSOEHandler()
        master = Master(handler=handler, config=MasterConfig(address=3, outstation_address=1))
        async with MasterTcpRunner(master=master, host="127.0.0.1", port=grid.tap.port) as runner:
            while True:
                await runner.integrity_poll()
                numbers = {index: point.value for index, point in handler.analog_inputs.items()}
                step = handler.counters[0].value
                await asyncio.to_thread(grid.wait_past, step)
                if grid.assert_stored(step, numbers):
                    break
            await runner.enable_unsolicited()
            trip = master.command_builder().latch_off(grid.address("set_breaker_branch3"))
            await runner.request(master.build_select(trip.build_select()))
            await runner.request(master.build_operate(trip.build_operate()))
            while handler.binary_inputs[grid.address("closed_branch3")].value:
                assert await runner.listen_unsolicited(timeout=30)
        return numbers

    numbers = asyncio.run(converse())
    grid.assert_open(3)

    manager, heard, results = opendnp3.DNP3Manager(1), _Analogs(), queue.Queue()
    try:
        config, application = opendnp3.MasterStackConfig(), opendnp3.IMasterApplication()
        config.link.LocalAddr, config.link.RemoteAddr = 100, 1
        ends = [opendnp3.IPEndpoint("127.0.0.1", grid.tap.port)]
        quiet, retry = opendnp3.LogLevels(0), opendnp3.ChannelRetry.Default()
        channel = manager.AddTCPClient("to", quiet, retry, ends, "127.0.0.1", None)
        master = channel.AddMaster("master", heard, application, config)
        master.Enable()
        wait_for(lambda: ("Counter", 0) in heard.found)
        assert heard.found["Analog", grid.address("vm_bus1")] == pytest.approx(1.06, abs=0.02)
        breaker = "DoubleBitBinary", grid.address("breaker_branch7")
        assert heard.found[breaker] == opendnp3.DoubleBit.DETERMINED_ON
        trip = opendnp3.ControlRelayOutputBlock(opendnp3.OperationType.PULSE_ON, opendnp3.TripCloseCode.TRIP)  # fmt: skip
        for send, status in ((master.DirectOperate, "NO_SELECT"), (master.SelectAndOperate, "SUCCESS")):  # fmt: skip
            send(trip, grid.address("set_breaker_branch7"), lambda r: results.put([p.status.name for p in r.to_list()]))  # fmt: skip
            assert results.get(timeout=30) == [status]
        wait_for(lambda: heard.found[breaker] == opendnp3.DoubleBit.DETERMINED_OFF)
    finally:
        manager.Shutdown()
    grid.assert_open(3, 7)
    url = f"dnp3://127.0.0.1:{grid.tap.port}/1"
    shell.run("operate", "set", grid.address("set_p_generator2"), 55.5, "--to", url)
    wait_for(lambda: shell.sql("SELECT 1 FROM events WHERE action = 'set-power'"))
    text = grid.tap.decoded(shell.folder, "dnp3")
    first = [float(number) for number in re.findall(r"Point Number 0 .*Value: (\d+\.\d+)", text)]
    assert min(abs(number - numbers[0]) for number in first) < 1e-3
