"""An electromechanical swing that ANDES simulates: its WECC case loses a generator."""

from typing import Any

import numpy as np

from grid.arrays import Complexes, Floats
from grid.case import Case
from grid.readers.tables import Tables, build_case

FRAMES_PER_S, TRIP_S = 30, 1.0


def wecc_swing(seconds: float = 10, machine: int = 3) -> tuple[Case, Complexes]:
    """The case, and its voltages by frame. `machine` is the GENROU that trips, from 0."""
    import andes

    system = andes.load(
        andes.get_case("wecc/wecc.raw"),
        addfile=andes.get_case("wecc/wecc_full.dyr"),
        setup=False,
        no_output=True,
        default_config=True,
    )
    system.add("Toggle", {"model": "GENROU", "dev": system.GENROU.idx.v[machine], "t": TRIP_S})
    system.setup()
    for stock in system.Toggle.idx.v[:-1]:
        system.Toggle.set_status(stock, 0)
    system.PFlow.run()
    case = _case(system)
    system.TDS.config.update(tf=seconds, tstep=1 / FRAMES_PER_S, no_tqdm=1, criteria=0)
    if not system.TDS.run():
        raise RuntimeError("ANDES did not finish the swing")
    series, times = system.dae.ts, np.arange(int(seconds * FRAMES_PER_S)) / FRAMES_PER_S

    def by_frame(variable: Any) -> Floats:
        return np.array(
            [np.interp(times, series.t, curve) for curve in series.y[:, variable.a].T]
        ).T

    return case, by_frame(system.Bus.v) * np.exp(1j * by_frame(system.Bus.a))


def _case(system: Any) -> Case:
    """ANDES's own tables, per-unit on the system's base, in MATPOWER's columns."""
    from andes.io.matpower import system2mpc

    tables = system2mpc(system)
    return build_case(
        "wecc", Tables(tables["baseMVA"], tables["bus"], tables["gen"], tables["branch"])
    )
