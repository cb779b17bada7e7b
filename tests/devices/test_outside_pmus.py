"""The PMU client against devices that are late, reconfigured, badly timed or never asked."""

import cmath
import random
import re
import socket
import threading
import time

import pytest

from grid.errors import InputError
from tests.commands import free_port, table
from tests.equipment import Gateway, Pmu


def channels(lab, buses=(1, 2)):
    return {f"V{bus}": lab.volts[bus - 1] for bus in buses}


def device(pmu, keys="", commanded=True):
    listed = ", ".join(f'{{kind = "voltage", name = "V{bus}", bus = {bus}}}' for bus in (1, 2))
    address = f'pmu = "tcp://127.0.0.1:{pmu.port}"\n' * commanded
    return f"[[devices]]\n{address}idcode = {pmu.idcode}\nchannels = [{listed}]\n{keys}\n"


def good_steps(lab, pmu, period_s):
    """Each magnitude is that of its own bus and its own frame."""
    query = "SELECT step, meter, value FROM measurements WHERE quality = 'good' AND meter IN ('vm_bus1', 'vm_bus2')"
    rows = lab.shell.sql(query)
    marks = [(step, value * 110 / lab.kv[int(meter[-1]) - 1]) for step, meter, value in rows]
    fitting = [
        origin
        for origin in range(pmu.began, pmu.began + 25)
        if all(abs(mark - pmu.mark(origin + step * period_s)) < 3e-7 for step, mark in marks)
    ]
    assert len(fitting) == 1
    return sorted({step for step, _ in marks})


@pytest.mark.parametrize("route", ["tcp", "udp data", "spontaneous"])
def test_late_frames_serve_their_own_steps(lab, route):
    rng, port = random.Random(0), None if route == "tcp" else free_port()
    quirks = {"send_to": port, "spontaneous": route == "spontaneous"}
    with Pmu(channels(lab), delay_s=lambda: rng.uniform(0.1, 0.25), **quirks) as pmu:
        keys = f"listen = {port}" if port else ""
        assert lab.estimate(45, '"1/30"', device(pmu, keys, not pmu.spontaneous)) == []
    assert good_steps(lab, pmu, 1 / 30) == list(range(45))
    assert lab.shell.one("SELECT min(latency_ms) FROM solves") > 100


def test_a_set_lag_is_kept_to_and_named(lab):
    with Pmu(channels(lab), delay_s=lambda: 0.9) as pmu:
        (warning,) = lab.estimate(3, 0.1, "clock.lag_s = 0.1\n" + device(pmu))
    assert re.search(r"its frames come 0.9\d s late; raise clock.lag_s", warning)


def test_a_reconfigured_pmu_is_never_misread(lab):
    """Its channels change places, and then one of them goes."""
    changes = {5: channels(lab, (2, 1)), 35: channels(lab, (3, 2))}

    def on_step(step):
        if step in changes:
            threading.Thread(target=pmu.reconfigure, args=(changes[step], 0.1)).start()

    with Pmu(channels(lab), configuration_s=0.15) as pmu:
        warnings = lab.estimate(70, '"1/30"', device(pmu), on_step)
    assert len(good_steps(lab, pmu, 1 / 30)) >= 55
    assert lab.readings(69)["vm_bus1"] == "missing" != lab.readings(69)["vm_bus2"]
    assert any("V1: 0 channels match 'V1'" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("clock_s", "words"), [(-3600, r"3600.0\d s behind"), (37, r"3[67].\d\d s ahead of")]
)
def test_a_wrong_clock_is_named_with_its_offset(lab, clock_s, words):
    with Pmu(channels(lab), clock_s=clock_s) as pmu:
        (warning,) = lab.estimate(2, 0.1, device(pmu))
        assert re.search(f"its clock is {words} this machine's", warning)
        assert lab.shell.one("SELECT sum(good) FROM scans") == 0
        assert lab.estimate(2, 0.1, device(pmu, warning.partition("or set ")[2])) == []
    assert good_steps(lab, pmu, 0.1) == [0, 1]


def test_stamps_slightly_off_and_a_slower_stream(lab):
    """At 2 Hz off nominal, 6 ms turn a phasor by 4.3°."""
    with Pmu(channels(lab), rate=10, stamp_s=0.006, hz=62.0) as pmu:
        assert lab.estimate(31, '"1/30"', device(pmu)) == []
    assert good_steps(lab, pmu, 1 / 30) == list(range(0, 31, 3))
    assert lab.shell.sql("SELECT * FROM gaps") == []
    assert lab.readings(30)["va_bus2"] == pytest.approx(cmath.phase(lab.volts[1]), abs=1e-4)


def test_time_quality_counts_unless_the_user_says_not(lab):
    def on_step(step):
        pmu.time_quality = 0xF * (step < 2)

    with Pmu(channels(lab)) as pmu:
        warnings = lab.estimate(9, 0.1, device(pmu), on_step)
        assert [warning.split(": ")[-1] for warning in warnings] == [
            "its clock has failed",
            "recovered",
        ]
        pmu.stat = 0x2030
        assert lab.estimate(1, 0.1, device(pmu, "ignore_time_quality = true")) == []
    assert lab.shell.one("SELECT good FROM scans WHERE run_id = 2") == 4


def test_a_current_is_not_taken_for_a_voltage(lab):
    with Pmu({"V1": lab.volts[0], "I2": 300}) as pmu:
        text = device(pmu).replace("V2", "I2")
        with pytest.raises(InputError, match="it says that I2 is a current, not a voltage"):
            lab.estimate(1, 0.1, text)
        assert lab.estimate(1, 0.1, text.replace('"I2"', '"I2", check_kind = false')) == []
    assert lab.shell.one("SELECT count(*) FROM runs") == 1


def test_outside_and_simulated_devices_mix(lab):
    text = """clock.mode = "realtime"
rtus = {group = 1, scan_every = 15}
meters = [{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}]
pmus = [{buses = [9]}]
links = [{kind = "delay", pmus = "all", delay_s = 0.1, jitter_s = 0.1}]
"""
    with Pmu(channels(lab), delay_s=lambda: 0.1) as pmu:
        done = lab.shell.run("run", lab.scenario(60, 0.0333, text + device(pmu)))
    assert "so a step waits up to" in done.stderr
    query = "SELECT t.time_s, m.value FROM measurements m JOIN ticks t USING (step) WHERE meter = 'vm_bus1_2' AND quality = 'good'"
    rows = lab.shell.sql(query)
    assert [value for _, value in rows] == pytest.approx(
        [1.06 * pmu.mark(t) for t, _ in rows], abs=3e-7
    )
    late = lab.shell.one("SELECT count(value) FROM measurements WHERE meter = 'pmu_vm_bus9'")
    assert min(len(rows), late) >= 55


def test_an_emulated_stream_comes_unasked(lab):
    shell, port = lab.shell, free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as inbox:
        inbox.bind(("127.0.0.1", 0))
        inbox.settimeout(60)
        text = f'clock.mode = "realtime"\npmus = [{{buses = [1], send_to = [{port}, "localhost:{inbox.getsockname()[1]}"]}}]'
        shell.serve("simulate", lab.scenario(2000, 0.04, text))
        configuration, data = inbox.recv(999), inbox.recv(999)
    assert (configuration[:2].hex(), configuration[-4:-2].hex(), data[:2].hex()) == (
        "aa31",
        "0019",
        "aa01",
    )
    rows = table(shell.run("pmu-dump", "--listen", port, "--frames", 2, "--timeout", 30).stdout)
    assert float(rows[0]["magnitude"]) == pytest.approx(abs(lab.volts[0]), rel=0.05)
    assert "take 1/3 or 1/2" in shell.refuse("simulate", "lab.toml", "--period", 0.4)


def test_the_probe_reads_phasors(lab):
    wrong = {"V1": 1j * lab.volts[0], "V2": -1j * 3**0.5 * lab.volts[1]}
    with Pmu(wrong) as pmu:
        text = 'clock.mode = "realtime"\nmeters = [{kinds=["vm", "va"], buses="all", sigma=0.01}]\n'
        done = lab.shell.run("check", lab.scenario(1, 1, text + device(pmu)), "--probe")
    first, turned, large, reversed_ = (line.rstrip() for line in done.stdout.splitlines()[-4:])
    assert first.endswith(" V") and turned.endswith(" deg")
    assert large.endswith("is it line to line?") and reversed_.endswith("the opposite sign")


def test_the_run_follows_a_clock_that_is_set(lab, monkeypatch):
    real = time.time

    def on_step(step):
        if step == 2:
            monkeypatch.setattr(time, "time", lambda: real() + 1)

    with Pmu(channels(lab)) as pmu:
        lab.estimate(25, 0.1, device(pmu), on_step)
    assert good_steps(lab, pmu, 0.1)[-10:] == list(range(15, 25))


def test_a_slow_meter_does_not_hold_up_the_frames(lab):
    with Pmu(channels(lab)) as pmu, Gateway({(1, 4, 0): 111}, reply_s=0.04) as meter:
        rows = f"host,port,address,format,value_unit,kind,bus,sigma\n127.0.0.1,{meter.port},0,int16,kV,vm,3,1"
        text = f'[[devices]]\npoints = "{lab.shell.write("slow.csv", rows)}"'
        warnings = lab.estimate(60, '"1/30"', device(pmu) + text)
    assert good_steps(lab, pmu, 1 / 30) == list(range(60))
    assert any(warning.endswith("raise rtus.scan_every") for warning in warnings)
