"""Timing, tables and test data that the benchmarks share."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from estimator.estimate import Alarm
from grid.arrays import Complexes, Floats
from grid.case import Case
from grid.equations import MeterModel
from grid.meters import Kind, Meter
from grid.network import find_islands
from grid.scan import Scan
from gridloop.loop.estimators import build_estimator
from scenarios.setup import load_setup
from simulator.plant import Plant


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    """Milliseconds, and the result."""
    began = time.perf_counter()
    result = work(*arguments, **keywords)
    return 1e3 * (time.perf_counter() - began), result


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 999.5 else f"{value:.3g}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is ready."""

    def line(cells: Sequence[object]) -> None:
        print("| " + " | ".join(map(_cell, cells)) + " |", flush=True)

    print(f"\n{title}\n")
    line(header)
    print("|---" * len(header) + "|")
    for row in rows:
        line(row)


def meter_plan(case: Case, powers: str, voltage: Kind, voltage_sigma: float = 0.01) -> list[Meter]:
    """P and Q with σ = 0.01, as "flows" at every from end or as "injections", and every voltage."""
    buses = case.buses.number.tolist()
    rows = (np.flatnonzero(case.branches.closed) + 1).tolist()
    places: list[dict[str, Any]] = [{"bus": bus} for bus in buses]
    if powers == "flows":
        places = [{"branch": row, "end": "from"} for row in rows]
    meters = [Meter(kind, 0.01, **place) for place in places for kind in ("p", "q")]
    return meters + [Meter(voltage, voltage_sigma, bus) for bus in buses]


def noisy(model: MeterModel, v: Complexes, step: int, rng: np.random.Generator) -> Scan:
    return Scan(step, model.values(v) + model.sigma * rng.standard_normal(len(model.sigma)))


def stress_state(case: Case, rng: np.random.Generator) -> Complexes:
    angle = rng.uniform(-np.pi / 2, np.pi / 2, case.n_bus)
    islands = find_islands(case, case.topology)
    angle[islands.reference] = 0
    return islands.align(rng.normal(1, 0.1, case.n_bus) * np.exp(1j * angle))


def squared_errors(scenario: str, changes: Iterable[str]) -> dict[str, Floats]:
    """By estimator and step, the mean of |estimate − truth|², with scans handed over in memory."""
    setup = load_setup(scenario, changes)
    plant, plan = Plant(setup), setup.plan
    estimators = {spec.name: build_estimator(plan, spec, None) for spec in plan.estimators}
    errors = {name: np.zeros(plan.timing.steps) for name in estimators}
    for step in range(plan.timing.steps):
        sample = plant.advance()
        for name, estimator in estimators.items():
            voltage = estimator.update(Scan(step, sample.readings, sample.reported)).voltage
            errors[name][step] = np.mean(np.abs(voltage - sample.voltage) ** 2)
    return errors


def longest_rejection(run: list[tuple[Alarm, ...]]) -> int:
    """The most scans in a row for which any one meter is rejected."""
    streaks: dict[str, int] = {}
    longest = 0
    for alarms in run:
        streaks = {a.target: streaks.get(a.target, 0) + 1 for a in alarms if a.rejected}
        longest = max([longest, *streaks.values()])
    return longest
