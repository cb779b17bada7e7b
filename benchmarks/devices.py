"""Late PMU frames, and a soak beside equipment that keeps failing. The mocks are the tests'."""

import random
import socket
import tempfile
import threading
from collections import Counter
from contextlib import ExitStack
from itertools import count, cycle
from pathlib import Path
from time import time

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.processes import watched_run
from grid.equations import MeterModel
from grid.meters import Meter
from grid.powerflow import operating_point
from grid.readers.cases import read_case
from scenarios.setup import load_setup
from simulator.plant import Plant
from tests.equipment import Gateway, Pmu, words

RATE, LATE_S, SOAK_S = 30, 30, 1200
_CASE = read_case("case9")
_V = operating_point(_CASE)
_PHASORS = {f"V{bus}": 345e3 / 3**0.5 * _V[bus - 1] for bus in range(1, 10)}
_METERS = [Meter(kind, 0.01, bus) for bus in (1, 2, 3, 5, 7, 9) for kind in ("vm", "p", "q")]
_TRUE = MeterModel(_CASE, _METERS).values(_V)
_DRIFT = 1e-7  # of a gateway's values in a second, which tells when each was read

_SIMULATED = """
rtus = {group = 3, scan_every = 15}
dynamics = {model = "loads", shape = "flat", load_sigma = 1e-5}
meters = [{kinds = ["p", "q"], branches = "all", sigma = 0.01}]
pmus = [{buses = [4]}, {buses = [8], transport = "udp"}]
links = [
    {kind = "loss", rtus = [1], probability = 0.2},
    {kind = "delay", rtus = [2], delay_s = 0.0, jitter_s = 0.08},
    {kind = "restart", rtus = [3], start = 3000, stop = 4000},
    {kind = "frozen", rtus = [3], start = 9000, stop = 10000},
    {kind = "delay", pmus = [4], delay_s = 0.02, jitter_s = 0.1},
    {kind = "restart", pmus = [4], start = 15000, stop = 15300},
    {kind = "loss", pmus = [8], probability = 0.05},
    {kind = "outage", pmus = [8], start = 21000, stop = 22000},
]
"""


def _scenario(folder: str, seconds: int, text: str) -> Path:
    head = f'case = "case9"\nsteps = {RATE * seconds}\nestimators = ["sdr-mhe"]\n'
    clock = f'clock = {{mode = "realtime", period_s = "1/{RATE}"}}\n'
    (path := Path(folder, "lab.toml")).write_text(head + clock + text, encoding="utf-8")
    return path


def _device(pmu: Pmu) -> str:
    channels = ", ".join(f'{{kind = "voltage", name = "V{b}", bus = {b}}}' for b in range(1, 10))
    keys = f'pmu = "tcp://127.0.0.1:{pmu.port}"\n' * (not pmu.spontaneous)
    keys += f"listen = {pmu.send_to}\n" * bool(pmu.send_to)
    return f"[[devices]]\n{keys}idcode = {pmu.idcode}\nchannels = [{channels}]\n"


def _was_sampled_at(pmu: Pmu, bus: int, instant: float, magnitude: float) -> bool:
    return abs(magnitude / abs(_V[bus - 1]) - pmu.mark(instant)) < 3e-7


def _late_row(route: str, least_s: float, most_s: float) -> tuple[object, ...]:
    rng, port = random.Random(0), None
    if route != "TCP":
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            port = spare.getsockname()[1]
    quirks = {"send_to": port, "spontaneous": route == "Spontaneous UDP"}
    with ExitStack() as stack:
        pmu = Pmu(_PHASORS, delay_s=lambda: rng.uniform(least_s, most_s), **quirks)
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        scenario = _scenario(folder, LATE_S, _device(stack.enter_context(pmu)))
        database = stack.enter_context(watched_run(scenario, every_s=1)).database
        rows = database.execute(
            "SELECT step, bus, value FROM measurements JOIN meters USING (meter) "
            "WHERE kind = 'vm' AND quality = 'good'"
        ).fetchall()
        latency = [row[0] for row in database.execute("SELECT latency_ms FROM solves")]
    # A run without a simulator stores no times, but begins on a whole second.
    wrong = min(
        sum(not _was_sampled_at(pmu, bus, origin + step / RATE, value) for step, bus, value in rows)
        for origin in range(pmu.began, pmu.began + 30)
    )
    whole = sum(n == 9 for n in Counter(step for step, *_ in rows).values()) / (RATE * LATE_S)
    delays = f"{1e3 * least_s:.0f} to {1e3 * most_s:.0f}"
    return route, delays, f"{whole:.2%}", wrong, float(np.median(latency)), max(latency)


def _upset(gateway: Gateway, pmu: Pmu, ended: threading.Event, counts: Counter[str]) -> None:
    """Every 15 s, one of four things happens."""
    rng = random.Random(1)
    for what in cycle(("gateway restarts", "reconfigurations", "dead units", "PMU restarts")):
        if ended.wait(15):
            return
        counts[what] += 1
        if what == "reconfigurations":
            pmu.reconfigure(rng.sample(sorted(_PHASORS.items()), 9), notice_s=2)
        elif what == "dead units":
            gateway.dead = () if gateway.dead else (rng.choice(_METERS).bus,)
        else:
            device = gateway if what == "gateway restarts" else pmu
            device.power_off()
            ended.wait(rng.uniform(0.1, 4))
            device.power_on()


def _soak() -> None:
    rng, began, ended, counts = random.Random(0), time(), threading.Event(), Counter[str]()

    def fetch(unit: int, function: int, address: int, size: int) -> list[int]:
        values = [value for meter, value in zip(_METERS, _TRUE, strict=True) if meter.bus == unit]
        return words("3d", *np.multiply(values, 1 + _DRIFT * (time() - began)))[address:][:size]

    with ExitStack() as stack:
        quirks = {"most_connections": 2, "reply_s": 0.005, "dead_wait_s": 0.3}
        gateway = stack.enter_context(Gateway(fetch=fetch, **quirks))
        late = {"delay_s": lambda: rng.uniform(0.02, 0.25), "configuration_s": 0.1}
        pmu = stack.enter_context(Pmu(_PHASORS, **late))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        rows = (
            f"127.0.0.1,{gateway.port},{m.bus},{4 * (k % 3)},float64,{m.kind},{m.bus},0.01,m{k}\n"
            for m, k in zip(_METERS, count())
        )
        header = "host,port,unit,address,format,kind,bus,sigma,name\n"
        Path(folder, "points.csv").write_text(header + "".join(rows), encoding="utf-8")
        devices = '[[devices]]\npoints = "points.csv"\n' + _device(pmu)
        scenario = _scenario(folder, SOAK_S, _SIMULATED + devices)
        threading.Thread(target=_upset, args=(gateway, pmu, ended, counts), daemon=True).start()
        stack.callback(ended.set)
        run = stack.enter_context(watched_run(scenario, every_s=1))
        setup = load_setup(scenario)
        plant, checked = Plant(setup), Counter[tuple[str, str]]()
        for step, instant, position, meter, kind, bus, value in run.database.execute(
            "SELECT step, time_s, position, meter, kind, bus, value FROM measurements "
            "JOIN meters USING (run_id, meter) JOIN ticks USING (run_id, step) ORDER BY step"
        ):
            while plant.sample.step < step:
                plant.advance()
            if position < setup.plan.n_simulated:
                source, wanted = "Simulated", plant.sample.readings[position]
                right = value is None or abs(value - wanted) < 1e-6 * max(abs(wanted), 1)
            elif meter.startswith("m"):  # read after its step's time, and before the next scan's
                source, ratio = "Gateway", (value or 0) / _TRUE[int(meter[1:])]
                right = -0.002 < began + (ratio - 1) / _DRIFT - instant < 15 / RATE
            else:
                source, angle = "PMU", np.angle(_V[bus - 1])
                right = value is None or (
                    _was_sampled_at(pmu, bus, instant, value)
                    if kind == "vm"
                    else abs(value - angle) < 1e-6
                )
            checked[source, "none" if value is None else "right" if right else "wrong"] += 1
        skipped = run.database.execute("SELECT sum(skipped) FROM scans").fetchone()[0]
    happened = ", ".join(f"{number} {what}" for what, number in counts.items())
    print_table(
        f"A soak of {SOAK_S} s with {happened}; {skipped} steps skipped",
        ("Source", "Right meter and step", "Wrong meter or step", "Stored as gaps"),
        (
            (source, *(checked[source, verdict] for verdict in ("right", "wrong", "none")))
            for source in ("Simulated", "Gateway", "PMU")
        ),
    )
    shares = 0.1, 0.25, 0.5, 0.75, 0.98
    print_table(
        "Its resident memory, MB",
        ("Process", *(f"At {share:.0%}" for share in shares)),
        (
            (name, *(f"{samples[int(share * len(samples))]:.1f}" for share in shares))
            for side, name in (("simulate", "Simulator"), ("estimate", "Estimator"))
            for samples in [run.resident_mb[side]]
        ),
    )


def main() -> None:
    delays = [("TCP", 0.02, 0.03), ("TCP", 0.2, 0.25), ("TCP", 0.02, 0.25)]
    print_table(
        f"An outside PMU at {RATE} frames/s for {LATE_S} s",
        (
            *("Route", "Delay, ms", "Steps with all readings", "Readings in the wrong step"),
            *("Median latency, ms", "Max latency, ms"),
        ),
        (
            _late_row(*trial)
            for trial in (*delays, ("TCP and UDP", 0.02, 0.25), ("Spontaneous UDP", 0.02, 0.25))
        ),
    )
    _soak()
