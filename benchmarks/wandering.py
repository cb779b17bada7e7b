"""Scans of a grid whose loads wander, which several benchmarks share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.measuring import meter_plan, noisy
from grid.arrays import Complexes
from grid.case import Case
from grid.equations import MeterModel
from grid.meters import Meter
from grid.powerflow import PowerFlow, PowerFlowError
from grid.readers.cases import read_case
from grid.scan import Scan


@dataclass(frozen=True, eq=False)
class Series:
    case: Case
    meters: list[Meter]
    scans: list[Scan]
    truth: Complexes  # by scan and bus


@cache
def metered(name: str) -> tuple[Case, MeterModel]:
    """P and Q at every from end with σ = 0.01, and |V| at every bus with σ = 0.004."""
    case = read_case(name)
    return case, MeterModel(case, meter_plan(case, "flows", "vm", 0.004))


def states(case: Case, load_sigma: float, seed: int) -> Iterator[Complexes]:
    """Each load is a random walk of its own, and generators share the imbalance."""
    rng, flow, v = np.random.default_rng(seed), PowerFlow(case, case.topology), None
    walk, share = np.zeros(case.n_bus), case.generators.power.real.clip(min=0)
    while True:
        walk += load_sigma * rng.standard_normal(case.n_bus)
        yield (v := flow.solve(case.buses.load * np.exp(walk), case.generators, v, share))


def wandering(
    name: str, load_sigma: float, count: int, seed: int, missing: float = 0
) -> Series | None:
    """None if the walk takes the grid to where its power flow has no solution."""
    (case, model), rng = metered(name), np.random.default_rng([seed, 1])
    try:
        truth = np.array(
            [v for v, _ in zip(states(case, load_sigma, seed), range(count), strict=False)]
        )
    except PowerFlowError:
        return None
    scans = [noisy(model, v, step, rng) for step, v in enumerate(truth)]
    for scan in scans:
        scan.values[rng.random(len(scan.values)) < missing] = np.nan
    return Series(case, list(model.meters), scans, truth)
