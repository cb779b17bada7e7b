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
        v, falsified = scene.sample.voltage, scene.sample.voltage.copy()
        angle = np.angle(v[buses]) + progress * np.radians(fault.va_deg)
        falsified[buses] = (np.abs(v[buses]) + progress * fault.vm_pu) * np.exp(1j * angle)
        shift = scene.model.residuals(scene.model.values(falsified), v)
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
            held = _filled(scene.sample.readings[meters], held)
            history.append(held)

    for step in steps_of(fault):
        yield until(scene.env, step, Phase.FAULTS)
        if fault.kind == "spike":
            meters = np.sort(rng.choice(candidates, size, replace=False))
        healthy, sigma = scene.sample.readings[meters], scene.model.sigma[meters]
        match fault.kind:
            case "spike":
                falsified = healthy + rng.choice((-1, 1), size) * fault.sigmas * sigma
            case "bias":
                falsified = healthy + fault.sigmas * sigma
            case "drift":
                falsified = healthy + (step - fault.start + 1) * fault.sigmas * sigma
            case "reversed":
                falsified = -healthy
            case "scale":
                falsified = fault.factor * healthy
            case "heavy-tails":
                exact = scene.sample.exact[meters]
                falsified = exact + rng.standard_t(fault.degrees_of_freedom, size) * sigma
            case "stuck":
                falsified = held = _filled(held, healthy)
            case _:  # replay
                falsified, held = history[0], _filled(healthy, held)
                history.append(held)
        _falsify(scene, number, fault, meters, falsified)


def _filled(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def _falsify(scene: Scene, number: int, fault: Fault, meters: Ints, falsified: Floats) -> None:
    """Replaces those of the readings that are taken this step, and records each gross error."""
    sample = scene.sample
    moved = (falsified - sample.readings[meters]) / scene.model.sigma[meters]
    taken = ~np.isnan(moved)
    sample.readings[meters[taken]] = falsified[taken]
    sample.gross_errors += [
        GrossError(number, fault.kind, scene.model.meters[meter].name, sigmas)
        for meter, sigmas in zip(meters[taken].tolist(), moved[taken].tolist(), strict=True)
    ]
