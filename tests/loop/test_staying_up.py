"""A simulator that clients act on, and that runs for days."""

import json
import signal

import numpy as np
import pytest

from grid.errors import InputError
from gridloop.commands.options import load
from gridloop.wire.orders import obey
from simulator.plant import CommandRefused, Plant, PlantError
from tests.commands import ROOT, mbpoll, wait_for

TWO_ISLANDS = """mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 150 30 0 0 1 1 0 110 1 1.1 0.9;
           3 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 4 1 20 5 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 150 0 999 -999 1 100 1 999 0; 3 20 0 999 -999 1 100 1 999 0];
mpc.branch = [1 2 0 0.4 0 0 0 0 0 0 1 -360 360; 1 2 0 0.4 0 0 0 0 0 0 1 -360 360;
              3 4 0 0.1 0 0 0 0 0 0 1 -360 360];
"""
WEAK = """case = "weak.m"
meters = [{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}]
dynamics = {model = "loads", shape = "flat", load_sigma = 0}
controls = {breakers = [1, 2], generators = "all"}
"""
OVERLOAD = 'events=[{step=2, action="load", bus=2, factor=2.0}, {step=4, action="load", bus=2, factor=0.5}]'


@pytest.fixture
def weak(shell):
    shell.write("weak.m", TWO_ISLANDS)
    return str(shell.folder / shell.write("weak.toml", WEAK))


def test_an_island_without_a_power_flow_is_blacked_out_alone(weak):
    plant = Plant(load(weak, [OVERLOAD, "steps=forever"]))
    samples = [plant.advance() for _ in range(5)]
    assert [(abs(sample.voltage) > 0).tolist() for sample in samples[1:]] == [
        [live, live, True, True] for live in (True, False, False, True)
    ]
    assert samples[4].voltage == pytest.approx(samples[0].voltage)
    happened = [
        (s.step, e.action, e.target) for s in samples for e in s.events if e.action != "load"
    ]
    assert happened == [(2, "blackout", "bus1"), (4, "restoration", "bus1")]
    plant = Plant(load(weak, [OVERLOAD]))
    with pytest.raises(PlantError, match="step 2"):
        [plant.advance() for _ in range(5)]


@pytest.mark.parametrize(
    ("order", "error", "cause"),
    [
        ("trip 1", CommandRefused, "trip branch1 is refused"),
        ("set-voltage 1 0.6", CommandRefused, "no solution"),
        ("set-voltage 1 3", InputError, "vm_pu: found 3"),
        ("set-power 1 nan", InputError, "should be a number"),
        ("set-power 1", InputError, "takes a generator, and then its p_mw"),
        ("trip 3-4", InputError, "controls.breakers lacks branch3"),
        ("trip 9", InputError, "no branch 9"),
        ("open 1", InputError, "unknown action"),
    ],
)
def test_an_order_that_is_refused_changes_nothing(weak, order, error, cause):
    setup = load(weak, None)
    before = (plant := Plant(setup)).advance()
    with pytest.raises(error, match=cause):
        obey(setup.plan, plant, order, "me")
    after = plant.advance()
    assert after.voltage == pytest.approx(before.voltage)
    assert [event.action for event in after.events] == ["refused"] * (error is CommandRefused)


def test_a_bench_without_an_end(shell, weak):
    run, port = shell.serve("run", weak, "--steps", "forever", "--clock", "realtime", "--period", 0.05, "--set", 'estimators=["sdr-mhe"]')  # fmt: skip
    shell.wait_steps(2)
    assert "no solution" in shell.run("operate", "trip", "1-2-1", "--port", port, status=1).stderr
    assert "Slave device or server failure" in mbpoll(port, 1, 1, "0", 0)[1]
    assert "takes effect at step" in shell.run("operate", "set-power", 2, -5, "--port", port).stdout
    shell.run("operate", "set-voltage", "generator2", 1.04, "--port", port)
    shell.wait_steps(shell.one("SELECT count(*) FROM scans") + 4)
    run.send_signal(signal.SIGINT)
    assert run.wait() == 130
    assert shell.sql("SELECT action, target, value FROM events ORDER BY step") == [
        ("refused", "trip branch1", None),
        ("refused", "trip branch2", None),
        ("set-power", "generator2", -5),
        ("set-voltage", "generator2", 1.04),
    ]
    assert shell.sql("SELECT v_re FROM truth WHERE bus = 3")[-1] == pytest.approx((1.04,))
    summary = json.loads(shell.run("score", "--json").stdout)
    assert summary["steps"] == shell.one("SELECT count(*) FROM ticks")
    shell.run("report")
    assert "no simulator answered" in shell.refuse("operate", "trip", 1, "--port", port)
    assert "must end" in shell.refuse("campaign", weak, "--steps", "forever")


def test_lockstep_has_one_estimator_at_a_time(shell):
    common = "ieee14", "--set", 'estimators=["wls"]', "--steps", "forever"
    _, port = shell.serve("simulate", *common)
    first = shell.start("estimate", *common, "--port", port)
    shell.wait_steps(2)
    assert "another estimator" in shell.refuse("estimate", *common, "--port", port, "--db", "b.db")
    first.send_signal(signal.SIGSTOP)
    step = wait_for(lambda: mbpoll(port, 255, 4, "3:int")[0])[0]
    assert "busy" in mbpoll(port, 255, 0, "4:int", int(step))[1]
    first.kill()
    first.wait()
    assert mbpoll(port, 255, 0, "4:int", int(step))[1] == ""
    assert shell.one("SELECT sum(skipped) + sum(expected - good) FROM scans") == 0
    assert shell.sql("SELECT * FROM runs", db="b.db") == []


def test_the_manuals_bench_for_masters_stays_physical():
    """A day in 1,000 steps, with the spread of loads that the scenario's own steps give."""
    name = (ROOT / "docs/equipment.md").read_text("utf-8").split("gridloop simulate ")[1].split()[0]
    scenario = load(name, None).scenario
    dynamics, memory_s = scenario.dynamics, scenario.dynamics.correlation_time_s
    sigma = dynamics.load_sigma * np.sqrt(
        np.expm1(-2 * 86.4 / memory_s) / np.expm1(-2 * scenario.step_s / memory_s)
    )
    plant = Plant(load(name, ["dynamics.step_s=86.4", f"dynamics.load_sigma={sigma}"]))
    magnitudes = np.abs([plant.advance().voltage for _ in range(1000)])
    assert 0.95 < magnitudes.min() < magnitudes.max() < 1.1
    assert not load(name, ["steps=forever"]).unphysical_drift()
    assert "wander" in load("ieee14", ["steps=3600", "clock.mode=realtime"]).unphysical_drift()
