"""Gross errors of meters, breakers reported wrongly, and coordinated false data."""

from collections import deque

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Topology
from scenarios.schema.disturbances import Fault
from simulator.phases import Phase, Process, steps_of, until
from simulator.randomness import stream
from simulator.sample import GrossError
from simulator.scene import Scene


def breaker_fault(scene: Scene, number: int, fault: Fault) -> Process:
    for step in steps_of(fault):
        yield until(scene.env, step, Phase.FAULTS)
        sample = scene.sample
        closed = sample.reported.closed.copy()
        closed[fault.row - 1] = not scene.topology.closed[fault.row - 1]
        sample.reported = Topology(closed, sample.reported.tap)
        sample.gross_errors.append(GrossError(number, fault.kind, f"branch{fault.branch}", None))


def false_data(scene: Scene, number: int, fault: Fault) -> Process:
    """Adds h(v') − h(v) for a shifted state v', so the readings fit the AC equations as before."""
    buses = [scene.case.bus_index(bus) for bus in fault.buses]
    for step in steps_of(fault):
        yield until(scene.env, step, Phase.FAULTS)
        progress = min(1, (step - fault.start + 1) / fault.ramp_steps)
        v, shown = scene.sample.voltage, scene.sample.voltage.copy()
        angle = np.angle(v[buses]) + progress * np.radians(fault.va_deg)
        shown[buses] = (np.abs(v[buses]) + progress * fault.vm_pu) * np.exp(1j * angle)
        shift = scene.model.residuals(scene.model.values(shown), v)
        moved = np.flatnonzero(np.abs(shift) > 1e-9 * scene.model.sigma)
        _falsify(scene, number, fault, moved, scene.sample.readings[moved] + shift[moved])


def meter_fault(scene: Scene, number: int, fault: Fault, candidates: Ints) -> Process:
    rng = stream(scene.seed, f"fault {number}")
    size = max(round(fault.share * len(candidates)), int(fault.share > 0))
    meters = np.sort(rng.choice(candidates, size, replace=False))
    history: deque[Floats] = deque(maxlen=fault.lag)
    held = np.full(size, np.nan)
    if fault.kind == "replay":
        for step in range(fault.start - fault.lag, fault.start):
            yield until(scene.env, step, Phase.FAULTS)
            held = _latest(held, scene.sample.readings[meters])
            history.append(held)

    for step in steps_of(fault):
        yield until(scene.env, step, Phase.FAULTS)
        if fault.kind == "spike":
            meters = np.sort(rng.choice(candidates, size, replace=False))
        honest, sigma = scene.sample.readings[meters], scene.model.sigma[meters]
        match fault.kind:
            case "spike":
                shown = honest + rng.choice((-1, 1), size) * fault.sigmas * sigma
            case "bias":
                shown = honest + fault.sigmas * sigma
            case "drift":
                shown = honest + (step - fault.start + 1) * fault.sigmas * sigma
            case "reversed":
                shown = -honest
            case "scale":
                shown = fault.factor * honest
            case "heavy-tails":
                exact = scene.sample.exact[meters]
                shown = exact + rng.standard_t(fault.degrees_of_freedom, size) * sigma
            case "stuck":
                shown = held = _latest(honest, held)
            case _:
                shown, held = history[0], _latest(held, honest)
                history.append(held)
        _falsify(scene, number, fault, meters, shown)


def _latest(older: Floats, newer: Floats) -> Floats:
    return np.where(np.isnan(newer), older, newer)


def _falsify(scene: Scene, number: int, fault: Fault, meters: Ints, shown: Floats) -> None:
    """Replaces those of the readings that are taken this step, and notes each."""
    sample = scene.sample
    moved = (shown - sample.readings[meters]) / scene.model.sigma[meters]
    taken = ~np.isnan(moved)
    sample.readings[meters[taken]] = shown[taken]
    sample.gross_errors += [
        GrossError(number, fault.kind, scene.model.meters[meter].name, sigmas)
        for meter, sigmas in zip(meters[taken].tolist(), moved[taken].tolist(), strict=True)
    ]
