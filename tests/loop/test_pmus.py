import cmath

import pytest

from gridloop.wire.c37118.phasor_map import stream_configuration
from protocols.c37118.frames import Kind
from scenarios.setup import load_setup
from simulator.plant import Plant
from tests.commands import table

HYBRID = """case = "case6ww"
steps = 30
clock.period_s = "1/60"
rtus.scan_every = 10
meters = [{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}]
pmus = [
    {buses = [1, 2], per_stream = 2},
    {buses = [5], transport = "udp", format = "integer", notation = "rectangular", nominal_hz = 50},
]
"""


def test_phasors_and_scans_in_lockstep(shell):
    links = """links = [{kind = "sync-loss", pmus = [2], start = 3, stop = 5}, {kind = "outage", pmus = [5], start = 7, stop = 9},
        {kind = "clock-offset", pmus = [1], offset_s = 1e-4, start = 29}]"""
    shell.run("run", shell.write("hybrid.toml", HYBRID + links))
    setup = load_setup(shell.folder / "hybrid.toml")
    plant, position = Plant(setup), {m.name: i for i, m in enumerate(setup.plan.meters)}
    readings = [plant.advance().readings for _ in range(30)]
    for step, meter, value in shell.sql(
        "SELECT step, meter, value FROM measurements WHERE quality = 'good' AND step < 29"
    ):
        assert value == pytest.approx(readings[step][position[meter]], abs=2e-4)
    shifted = shell.one("SELECT value FROM measurements WHERE step = 29 AND meter = 'pmu_va_bus1'")
    assert readings[29][position["pmu_va_bus1"]] - shifted == pytest.approx(
        2 * cmath.pi * 60e-4, rel=1e-4
    )
    assert shell.sql("SELECT step FROM measurements WHERE meter = 'vm_bus1'") == [
        (0,),
        (10,),
        (20,),
    ]
    assert shell.sql("SELECT step, device, quality FROM gaps") == [
        (3, "pmu2", "invalid"),
        (4, "pmu2", "invalid"),
        (7, "pmu5", "missing"),
        (8, "pmu5", "missing"),
    ]
    assert (
        shell.one("SELECT max(rmse) FROM step_scores WHERE estimator = 'sdr-mhe' AND step < 29")
        < 0.003
    )


def test_a_live_stream_as_an_outside_pmu(shell):
    shell.write("hybrid.toml", HYBRID)
    _, port = shell.serve(
        "simulate",
        "hybrid.toml",
        "--clock",
        "realtime",
        "--period",
        0.25,
        "--steps",
        2000,
        "--db",
        "plant.db",
    )
    first = table(shell.run("points", "hybrid.toml", "--pmus", "--port", port).stdout)[0]
    source = f"tcp://127.0.0.1:{first['port']}"
    dumped = table(shell.run("pmu-dump", source, "--frames", 2, "--timeout", 30).stdout)[0]
    assert float(dumped["magnitude"]) * float(first["scale"]) == pytest.approx(1.05, abs=0.05)
    assert float(dumped["magnitude"]) == pytest.approx(1.05 * 230e3 / 3**0.5, rel=0.05)

    channels = '{kind = "voltage", name = "v", station = "BUS1", bus = 1}, {kind = "current", name = "I1from", branch = 1, end = "from"}'
    shell.write(
        "lab.toml",
        f'case = "case6ww"\nsteps = 20\nestimators = ["wls"]\n[[devices]]\npmu = "{source}"\nchannels = [{channels}]',
    )
    shell.run("estimate", "lab.toml", "--period", 0.25)
    seen = shell.sql("SELECT bus, avg(v_re) FROM estimates WHERE flag IS NULL GROUP BY bus")
    assert dict(seen) == pytest.approx({1: 1.05, 2: 1.05}, abs=0.05)
    wrong = shell.run(
        "estimate", "lab.toml", "--period", 0.25, "--set", "devices.1.channels.1.name=X", status=2
    )
    assert "it has BUS1/V" in wrong.stderr


def test_a_slow_estimator_makes_no_other_skip(shell):
    slow = "import time\nclass Slow:\n    def __init__(self, case, meters): pass\n    def update(self, scan):\n        time.sleep(0.45)\n        return [1] * 6\n"
    estimators = (
        f'estimators = [{{plugin = "{shell.write("slow.py", slow)}:Slow", deadline_s = 30}}, "wls"]'
    )
    shell.run("run", shell.write("s.toml", HYBRID + estimators), "--clock", "realtime", "--period", 0.125, "--steps", 40)  # fmt: skip
    made = dict(shell.sql("SELECT estimator, count(*) FROM solves WHERE step >= 12 GROUP BY 1"))
    assert made["Slow"] <= 10 and made["wls"] >= 25
    assert shell.sql("SELECT step FROM solves WHERE estimator = 'Slow' AND step IN (20, 30)") == [
        (20,),
        (30,),
    ]


def test_a_stream_holds_as_many_pmus_as_a_frame_can():
    changes = ["case=case1354pegase", "pmus=[{buses='all', per_stream='all'}]"]
    plan = load_setup("hybrid-pmu", changes).plan
    sizes = [
        len(stream_configuration(plan, stream).frames(Kind.CFG2, 0)[0].encode())
        for stream in plan.streams
    ]
    assert len(sizes) == 3 and 65_000 < min(sizes[:2]) <= max(sizes) <= 65_507
