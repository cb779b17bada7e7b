"""The estimator reads outstations that others wrote."""

import asyncio
import threading
import time
from contextlib import contextmanager, suppress

import opendnp3
import pytest
from dnp3.database import AnalogInputConfig, BinaryInputConfig, Database
from dnp3.outstation import Outstation, OutstationConfig, OutstationTcpRunner
from hat.drivers import iec104, net

from tests.commands import free_port, wait_for

HEADER = "unit,address,format,scale,offset,deadband,value_unit,kind,bus,branch,end,sigma,name\n"


@contextmanager
def beside(serve):
    """Runs a coroutine in a thread of its own, and gives its event loop."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(serve())

    def run():
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)

    (thread := threading.Thread(target=run)).start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()


def device(lab, protocol, port, rows, more=""):
    lab.shell.write("list.csv", HEADER + rows)
    keys = f'protocol="{protocol}", points="list.csv", host="127.0.0.1", port={port}{more}'
    return f"rtus.timeout_s = 5\ndevices = [{{{keys}}}]"


def qualities(lab, meter):
    query = "SELECT quality FROM measurements WHERE meter = ? ORDER BY step"
    return [quality for (quality,) in lab.shell.sql(query, meter)]


def measured(**flaws):
    return iec104.MeasurementQuality(*(flaws.get(flag, False) for flag in iec104.MeasurementQuality._fields))  # fmt: skip


def floating(value, **flaws):
    return iec104.FloatingData(iec104.FloatingValue(value), measured(**flaws))


def double(state):
    return iec104.DoubleData(iec104.DoubleValue[state], iec104.IndicationQuality(*[False] * 4))


class Hat:
    """Common address 5, on hat-drivers."""

    def __init__(self, points):
        self.points, self.port, self.links, self.interrogations = points, free_port(), [], 0
        self.listening = threading.Event()

    async def serve(self):
        server = await iec104.listen(self._converse, net.TcpAddress("127.0.0.1", self.port))
        self.listening.set()
        try:
            await asyncio.Future()
        finally:
            for resource in (server, *self.links):
                await resource.async_close()

    async def _converse(self, link):
        self.links.append(link)
        causes = iec104.CommandResCause
        with suppress(ConnectionError):
            while True:
                (asked,) = await link.receive()
                if asked.asdu_address != 5:
                    await link.send([asked._replace(cause=causes.UNKNOWN_ASDU_ADDRESS, is_negative_confirm=True)])  # fmt: skip
                    continue
                self.interrogations += 1
                await link.send([asked._replace(cause=causes.ACTIVATION_CONFIRMATION)])
                for address, data in self.points.items():
                    await link.send([iec104.DataMsg(False, 0, 5, address, data, None, iec104.DataResCause.INTERROGATED_STATION)])  # fmt: skip
                await link.send([asked._replace(cause=causes.ACTIVATION_TERMINATION)])

    async def change(self, address, data):
        self.points[address], at = data, time.gmtime()
        tag = iec104.Time(iec104.TimeSize.SEVEN, 1000 * at.tm_sec, False, False, at.tm_min, False, at.tm_hour, 1, at.tm_mday, at.tm_mon, at.tm_year % 100)  # fmt: skip
        await self.links[-1].send([iec104.DataMsg(False, 0, 5, address, data, tag, iec104.DataResCause.SPONTANEOUS)], wait_ack=True)  # fmt: skip


def test_formats_and_qualities_of_iec_104(lab):
    rows = """5,1,float,,,,kV,vm,1,,,0.3,float
5,2,scaled,0.01,,,kV,vm,2,,,0.3,scaled
5,70000,normalized,200,,,MW,p,,1,from,1,normalised
5,4,,,,,kV,vm,3,,,1,invalid
5,5,,,,,kV,vm,4,,,1,old
5,6,,,,,kV,vm,5,,,1,substituted
5,7,,,,,kV,vm,6,,,1,overflow
5,8,scaled,,,,kV,vm,7,,,1,mislisted
5,9,,,,,kV,vm,8,,,1,absent
6,1,,,,,kV,vm,9,,,1,elsewhere
5,20,double,,,,,breaker,,5,,,
5,21,double,,,,,breaker,,6,,,
5,22,single,,,,,breaker,,7,,,
5,23,step,0.0125,1,,,tap,,8,,,"""
    points = {
        1: floating(116.5),
        2: iec104.ScaledData(iec104.ScaledValue(11_495), measured()),
        70_000: iec104.NormalizedData(iec104.NormalizedValue(0.75), measured()),
        4: floating(111.0, invalid=True),
        5: floating(111.0, not_topical=True),
        6: floating(111.0, substituted=True),
        7: floating(111.0, overflow=True),
        8: floating(111.0),
        20: double("OFF"),
        21: double("INTERMEDIATE"),
        22: iec104.SingleData(iec104.SingleValue.OFF, iec104.IndicationQuality(*[False] * 4)),
        23: iec104.StepPositionData(iec104.StepPositionValue(-4, False), measured()),
    }
    with beside((hat := Hat(points)).serve):
        hat.listening.wait()
        warnings = "\n".join(lab.estimate(2, 0.2, device(lab, "iec104", hat.port, rows)))
        probed = lab.shell.run("check", "lab.toml", "--probe", status=2).stdout
    numbers = {"float": 116.5 / 110, "scaled": 1.045, "normalised": 24_575 / 16_384, "old": "stale"}
    lacking = dict.fromkeys(("invalid", "substituted", "overflow", "mislisted"), "invalid")
    lacking |= dict.fromkeys(("absent", "elsewhere"), "missing")
    assert lab.readings(1) == pytest.approx(numbers | lacking)
    assert lab.shell.sql("SELECT branch, closed, tap FROM switching") == [
        (5, 0, 1), (7, 0, 1), (8, 1, pytest.approx(0.95))
    ]  # fmt: skip
    for words in ("no such common address", "mid-travel", "substituted", "comes as float32"):
        assert words in warnings and words in probed


def test_reports_by_exception_and_a_lost_link(lab):
    rows = "5,1,,,,0.5,kV,vm,1,,,0.3,moving\n5,2,,,,0.5,kV,vm,2,,,0.3,still\n5,3,,,,,,breaker,,5,,,"
    hat = Hat({1: floating(116.0), 2: floating(115.0), 3: double("ON")})

    async def act(step):
        if step == 1:
            await hat.change(1, floating(117.0))
        if step == 3:
            hat.points[3] = double("OFF")  # of which no report goes out
            await hat.links[-1].async_close()

    with beside(hat.serve) as loop:
        hat.listening.wait()

        acts = []

        def on_step(step):
            acts.append(asyncio.run_coroutine_threadsafe(act(step), loop))

        lab.estimate(8, 0.3, device(lab, "iec104", hat.port, rows), on_step)
        assert not [future.result(30) for future in acts if future.exception(30)]
    assert (len(hat.links), hat.interrogations) == (2, 2)
    assert set(qualities(lab, "still")) == {"held"} and qualities(lab, "moving").count("good") == 1
    assert lab.readings(7) == pytest.approx({"moving": 117 / 110, "still": 115 / 110})
    assert lab.shell.sql("SELECT branch, closed FROM switching") == [(5, 0)]
    assert lab.shell.sql("SELECT deadband FROM deadbands") == [(pytest.approx(0.5 / 110),)] * 2


def test_yadnp3s_outstation_gives_the_whole_state(lab):
    rows = [f"10,{k},float,,,0.01,kV,vm,{k + 1},,,0.1,v{k + 1}" for k in range(14)]
    rows += [f"10,{14 + k},float,,,0.01,MW,p,,{k + 1},from,0.1,p{k + 1}" for k in range(20)]
    rows += ["10,34,float,,,0.01,kV,vm,3,,,0.1,offline", "10,3,double,,,,,breaker,,5,,,"]
    manager, port = opendnp3.DNP3Manager(1), free_port()
    try:
        config = opendnp3.OutstationStackConfig(opendnp3.DatabaseConfig(40))
        config.link.LocalAddr, config.link.RemoteAddr = 10, 4
        config.outstation.params.allowUnsolicited = True
        config.outstation.eventBufferConfig = opendnp3.EventBufferConfig.AllTypes(100)
        end, mode = opendnp3.IPEndpoint("127.0.0.1", port), opendnp3.ServerAcceptMode.CloseExisting
        channel = manager.AddTCPServer("server", opendnp3.LogLevels(0), mode, end, None)
        handlers = opendnp3.ICommandHandler(), opendnp3.IOutstationApplication()
        outstation = channel.AddOutstation("outstation", *handlers, config)

        def put(*changes):
            builder = opendnp3.UpdateBuilder()
            for index, value in changes:
                builder.Update(value, index)
            outstation.Apply(builder.Build())

        put(*enumerate(opendnp3.Analog(float(value)) for value in (*lab.kv, *lab.mw)))
        put((3, opendnp3.DoubleBitBinary(opendnp3.DoubleBit.DETERMINED_ON)))
        outstation.Enable()

        def on_step(step):
            if step == 2:  # it sends this unasked, and as a whole number
                put((0, opendnp3.Analog(116.75)))
            if step == 4:
                put((3, opendnp3.DoubleBitBinary(opendnp3.DoubleBit.DETERMINED_OFF)))

        text = device(lab, "dnp3", port, "\n".join(rows), ", master_address=4")
        lab.estimate(7, 0.3, text, on_step)
    finally:
        manager.Shutdown()
    state = lab.shell.sql("SELECT v_re, v_im FROM estimates WHERE step = 1 ORDER BY bus")
    assert [complex(*parts) for parts in state] == pytest.approx(
        lab.volts * 3**0.5 / 110e3, abs=1e-5
    )
    assert set(qualities(lab, "offline")) == {"invalid"}
    seen = {kv for (kv,) in lab.shell.sql("SELECT round(110 * value, 3) FROM measurements WHERE meter = 'v1'")}  # fmt: skip
    assert seen == {116.6, 116.75}
    assert lab.shell.sql("SELECT branch, closed FROM switching") == [(5, 0)]


def test_dnp3pys_outstation_has_only_whole_numbers(lab):
    rows = "1,0,int32,0.01,,,kV,vm,1,,,0.3,whole\n1,1,float,,,,kV,vm,2,,,0.3,cut\n1,0,binary,,,,,breaker,,5,,,"
    database, port = Database(), free_port()
    database.add_binary_input(0, BinaryInputConfig())
    database.update_binary_input(0, value=False)
    for index, value in enumerate((11_660, 114.95)):
        database.add_analog_input(index, AnalogInputConfig())
        database.update_analog_input(index, value=value)
    outstation = Outstation(database=database, config=OutstationConfig(address=1))
    runner = OutstationTcpRunner(outstation=outstation, host="127.0.0.1", port=port)
    with beside(runner.run):
        wait_for(lambda: runner.is_running)
        warnings = lab.estimate(2, 0.2, device(lab, "dnp3", port, rows))
    assert lab.readings(1) == pytest.approx({"whole": 1.06, "cut": "invalid"})
    assert any("comes as int32" in warning for warning in warnings)
    assert lab.shell.sql("SELECT branch, closed FROM switching") == [(5, 0)]
