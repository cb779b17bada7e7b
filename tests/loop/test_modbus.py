import random
import signal
import socket
import struct
import time

import pytest
from pyModbusTCP.server import ModbusServer

from scenarios.setup import load_setup
from simulator.plant import Plant
from tests.commands import free_port, mbpoll, table, wait_for


def assert_readings_are_the_plants(shell, scenario, *changes):
    """Whatever was stored as good was read from that very meter at that very step."""
    setup = load_setup(scenario, changes)
    plant, position = Plant(setup), {m.name: i for i, m in enumerate(setup.plan.meters)}
    stored = shell.sql("SELECT step, meter, value, quality FROM measurements")
    readings = [plant.advance().readings for _ in range(max(stored)[0] + 1)]
    for step, meter, value, quality in stored:
        assert value == (
            pytest.approx(readings[step][position[meter]], rel=1e-6) if quality == "good" else None
        )
    return {quality for *_, quality in stored}


def test_mbpoll_reads_what_the_estimator_gets(shell):
    _, port = shell.serve("simulate", "paper")
    wait_for(lambda: mbpoll(port, 1, 0, "3")[0])
    seen = {}
    for point in table(shell.run("points", "paper").stdout):
        (value,), _ = mbpoll(port, point["unit"], point["address"], "3:float")
        seen[point["meter"]] = value * float(point["scale"]) + float(point["offset"])
    assert "Target device failed to respond" in mbpoll(port, 99, 8, "3")[1]
    assert "Illegal data address" in mbpoll(port, 1, 5000, "3")[1]
    assert "Illegal data address" in mbpoll(port, 1, 8, "4")[1]
    assert "Illegal function" in mbpoll(port, 1, 0, "0", 1)[1]
    assert "Illegal function" in mbpoll(port, 1, 0, "4", 1)[1]
    shell.run("estimate", "paper", "--port", port)
    assert seen == pytest.approx(
        dict(shell.sql("SELECT meter, value FROM measurements WHERE step = 0")), rel=1e-5
    )
    assert assert_readings_are_the_plants(shell, "paper") == {"good"}


def test_garbage_and_stalled_clients_disturb_nobody(shell):
    _, port = shell.serve("simulate", "paper")
    wait_for(lambda: mbpoll(port, 1, 0, "3")[0])
    rng = random.Random(0)
    with (
        socket.create_connection(("127.0.0.1", port)) as stalled,
        socket.create_connection(("127.0.0.1", port)) as eager,
    ):
        stalled.send(b"\0\1\0")
        for _ in range(20):
            with socket.create_connection(("127.0.0.1", port)) as noisy:
                noisy.send(rng.randbytes(300))
        pdus = [
            bytes([rng.choice([1, 3, 4, 5, 6, 15, 16, 43, 200])]) + rng.randbytes(rng.randrange(9))
            for _ in range(300)
        ]
        eager.sendall(
            b"".join(
                struct.pack(">HHHB", i, 0, len(pdu) + 1, 1) + pdu for i, pdu in enumerate(pdus)
            )
        )
        replies = eager.makefile("rb")
        for sent in range(len(pdus)):
            transaction, _, length = struct.unpack(">HHH", replies.read(6))
            assert (transaction, replies.read(length)[1] & 0x7F) == (sent, pdus[sent][0] & 0x7F)
        shell.run("estimate", "paper", "--port", port)
    assert shell.one("SELECT sum(good) FROM scans") == 41 * 20


def test_more_rtus_than_one_port_has_units(shell):
    changes = 'case="case300"', 'rtus.group="bus"', 'estimators=["wls"]', "steps=2"
    shell.run("run", "ieee14", *(f"--set={change}" for change in changes))
    assert assert_readings_are_the_plants(shell, "ieee14", *changes) == {"good"}


def test_currents_and_phasors_over_modbus(shell):
    changes = (
        "case=case6ww",
        'meters.1.kinds=["im", "ia"]',
        'meters.3.kinds=["vm", "va"]',
        "steps=5",
    )
    shell.run("run", "ieee14", *(f"--set={change}" for change in changes))
    assert assert_readings_are_the_plants(shell, "ieee14", *changes) == {"good"}
    assert shell.one("SELECT max(rmse) FROM scores") < 0.005


def test_lossy_links_in_lockstep(shell):
    shell.run("run", "lossy-links")
    assert assert_readings_are_the_plants(shell, "lossy-links") == {"good", "missing", "stale"}
    assert shell.one("SELECT count(*) FROM solves") == 3 * 90
    assert (
        shell.one("SELECT count(*) FROM gaps WHERE device = 'rtu4' AND step BETWEEN 30 AND 59")
        == 30
    )
    assert shell.one("SELECT rmse FROM scores WHERE estimator = 'sdr-mhe'") < 0.003


def test_late_replies_and_straddled_reads_in_real_time(shell):
    links = """links=[{kind="delay", rtus=[1], delay_s=0.0, jitter_s=0.1}, {kind="loss", rtus=[1], probability=0.2},
        {kind="restart", rtus=[2], start=10, stop=20}]"""
    changes = (
        'case="case30"',
        "rtus={group=2, timeout_s=0.3}",
        'estimators=["ekf"]',
        "steps=80",
        links,
    )
    shell.run(
        "run", "ieee14", "--clock", "realtime", "--period", 0.1, *(f"--set={c}" for c in changes)
    )
    assert assert_readings_are_the_plants(shell, "ieee14", *changes) >= {"good", "missing"}
    assert shell.one("SELECT count(*) FROM scans") == 80
    assert shell.one("SELECT sum(skipped) FROM scans") > 0
    assert shell.one("SELECT max(time_s) - min(time_s) FROM ticks") == pytest.approx(7.9)
    good = "SELECT count(*) FROM measurements JOIN meters USING (meter) WHERE device = 'rtu2' AND quality = 'good'"
    assert shell.one(f"{good} AND step BETWEEN 10 AND 19") == 0 < shell.one(f"{good} AND step > 20")


def test_mbpoll_closes_the_loop(shell):
    served = free_port()
    run, port = shell.serve("run", "closed-loop", "--steps", 1000, "--serve", served)
    where = {
        p["meter"]: (p["unit"], p["address"])
        for p in table(shell.run("points", "closed-loop").stdout)
    }
    shell.wait_steps(2)
    assert mbpoll(port, *where["set_breaker_branch1"], "0", 0)[1] == ""
    assert mbpoll(port, *where["set_vm_generator2"], "4:float", 1.03)[1] == ""
    assert "Illegal data value" in mbpoll(port, *where["set_vm_generator2"], "4:float", 30)[1]
    shell.wait_steps(shell.one("SELECT count(*) FROM scans") + 4)
    assert mbpoll(port, *where["breaker_branch1"], "3:float")[0] == [0]
    published = {
        p["meter"]: p for p in table(shell.run("points", "closed-loop", "--estimates").stdout)
    }["sdr-mhe/vm_bus2"]
    assert mbpoll(served, published["unit"], published["address"], "3:float")[0] == pytest.approx(
        [1.03], abs=0.01
    )
    run.send_signal(signal.SIGINT)
    run.wait()
    logged = shell.sql(
        "SELECT action, target FROM events WHERE client LIKE '127.0.0.1:%' ORDER BY step, position"
    )
    assert logged == [("trip", "branch1"), ("set-voltage", "generator2")]
    step = shell.one("SELECT max(step) FROM scans WHERE good = expected AND NOT skipped")
    for source in ("truth WHERE", "estimates WHERE estimator = 'sdr-mhe' AND"):
        assert shell.one(f"SELECT v_im FROM {source} bus = 2 AND step = ?", step) < -0.4


def test_an_outside_server_in_every_format_and_order(shell):
    setup = load_setup("ieee14", ['case="case6ww"', 'noise.distribution="none"'])
    sample, port = Plant(setup).advance(), free_port()
    server = ModbusServer("127.0.0.1", port, no_block=True)
    rows = ["host,port,function,address,format,order,scale,offset,kind,bus,branch,end,sigma"]
    formats = {"float32": ">f", "int32": ">i", "uint32": ">I", "int16": ">h", "uint16": ">H"}
    for index, (meter, value) in enumerate(zip(setup.plan.meters, sample.readings, strict=True)):
        format, order, function = (
            list(formats)[index % 5],
            ("abcd", "cdab", "badc", "dcba")[index % 4],
            3 + index // 20,
        )
        offset = -2 * format.startswith("u")
        data = struct.pack(formats[format], round((value - offset) * 1e4))
        data = bytes(data[i] for letter in order if (i := "abcd".index(letter)) < len(data))
        bank = (
            server.data_bank.set_holding_registers
            if function == 3
            else server.data_bank.set_input_registers
        )
        bank(2 * index, list(struct.unpack(f">{len(data) // 2}H", data)))
        place = f"{meter.bus or ''},{meter.branch or ''},{meter.end or ''}"
        rows.append(
            f"127.0.0.1,{port},{function},{2 * index},{format},{order},1e-4,{offset},{meter.kind},{place},0.01"
        )
    shell.write("points.csv", "\n".join(rows))
    shell.write(
        "lab.toml", 'case="case6ww"\nsteps=3\nrtus.timeout_s=5\n[[devices]]\npoints="points.csv"'
    )
    server.start()
    try:
        assert "residual" in shell.run("estimate", "lab.toml", "--period", 0.2).stdout
        mixed = 'devices=[{points="points.csv"}]'
        shell.run(
            "run", "ieee14", "--set", "case=case6ww", "--set", mixed, "--steps", 2, "--period", 10
        )
    finally:
        server.stop()
    query = "SELECT value FROM measurements JOIN meters USING (run_id, meter) WHERE run_id = 1 AND step = 2 ORDER BY position"
    assert [value for (value,) in shell.sql(query)] == pytest.approx(sample.readings, abs=6e-5)
    assert (
        shell.one(
            "SELECT rms_sigmas FROM residual_scores WHERE run_id = 1 AND estimator = 'sdr-mhe'"
        )
        < 0.01
    )
    assert shell.sql("SELECT DISTINCT run_id FROM scores") == [(2,)]
    assert shell.one("SELECT min(good) FROM scans WHERE run_id = 2") == 80


def test_ten_kills_lose_no_committed_step(shell):
    port, rng = free_port(), random.Random(0)
    common = "ieee14", "--steps", 10**6, "--set", 'estimators=["ekf"]', "--port", port
    simulator, estimator, run = (
        shell.serve("simulate", *common)[0],
        shell.start("estimate", *common, "--wait", 90),
        1,
    )
    for kill in range(10):
        shell.wait_steps(shell.one("SELECT count(*) FROM scans WHERE run_id = ?", run) + 2, run)
        time.sleep(rng.uniform(0, 0.05))
        committed = set(shell.sql("SELECT run_id, step FROM solves"))
        victim = estimator if kill % 2 else simulator
        victim.kill()
        victim.wait()
        if kill % 2:
            estimator = shell.start("estimate", *common, "--wait", 90)
        else:
            simulator, run = shell.serve("simulate", *common)[0], run + 1
        assert committed <= set(shell.sql("SELECT run_id, step FROM solves"))
    assert shell.sql("SELECT status FROM runs ORDER BY run_id") == [("failed",)] * 5 + [
        ("running",)
    ]
    assert shell.one("PRAGMA integrity_check") == "ok"
    assert shell.one("SELECT sum(skipped) FROM scans") == 0
    for name, rows in (("truth", 14), ("estimates", 14), ("measurements", 82)):
        assert shell.sql(f"SELECT DISTINCT count(*) FROM {name} GROUP BY run_id, step") == [(rows,)]
