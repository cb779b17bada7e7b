"""The same line trip in ANDES and in our machine model, from the files that ANDES ships."""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from grid.arrays import Complexes, Floats
from scenarios.setup import load_setup
from simulator.plant import Plant

FRAMES_PER_S, TRIP_S = 30, 1.0


class Run(NamedTuple):
    voltages: Complexes  # by frame and bus, against the first bus's angle
    cpu_s: float  # of the simulation, without reading the files and starting


def files(name: str) -> tuple[str, str]:
    import andes

    return andes.get_case(f"{name}/{name}.raw"), andes.get_case(f"{name}/{name}_full.dyr")


def in_andes(raw: str, dyr: str, branch: int, seconds: float, step_s: float) -> Run:
    """`branch` is a row of the case. The file's own events are switched off."""
    import andes

    system = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    system.add("Toggle", {"model": "Line", "dev": system.Line.idx.v[branch - 1], "t": TRIP_S})
    system.setup()
    for stock in system.Toggle.idx.v[:-1]:
        system.Toggle.set_status(stock, 0)
    system.PFlow.run()
    system.TDS.config.update(tf=seconds, tstep=step_s, no_tqdm=1, criteria=0)
    system.TDS.init()
    began = time.process_time()
    if not system.TDS.run():
        raise RuntimeError("ANDES did not finish")
    cpu_s, series = time.process_time() - began, system.dae.ts
    times = np.arange(round(seconds * FRAMES_PER_S) + 1) / FRAMES_PER_S
    times[round(TRIP_S * FRAMES_PER_S)] += 1e-4  # where it has the first values after the trip

    def by_frame(columns: Floats) -> Floats:
        return np.array([np.interp(times, series.t, curve) for curve in series.y[:, columns].T]).T

    angles = by_frame(system.Bus.a.a)
    return Run(by_frame(system.Bus.v.a) * np.exp(1j * (angles - angles[:, :1])), cpu_s)


def in_gridloop(raw: str, dyr: str, branch: int, seconds: float, *changes: str) -> Run:
    dynamics = f"model='machines', dyr='{Path(dyr).as_posix()}', skip_models=['Toggle']"
    setup = load_setup(
        "ieee14",
        [
            f"case='{Path(raw).as_posix()}'",
            f"dynamics={{{dynamics}, step_s={1 / FRAMES_PER_S}}}",
            "meters=[{kinds=['vm'], buses='all', sigma=0.01}]",
            f"events=[{{step={round(TRIP_S * FRAMES_PER_S)}, action='trip', branch={branch}}}]",
            *changes,
        ],
    )
    plant = Plant(setup)
    began = time.process_time()
    v = np.array([plant.advance().voltage for _ in range(round(seconds * FRAMES_PER_S) + 1)])
    return Run(v * np.exp(-1j * np.angle(v[:, :1])), time.process_time() - began)
