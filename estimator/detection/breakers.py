"""Whether one breaker in the other state explains what would otherwise take several bad meters."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.detection.identification import READMISSION_LIMIT, identify
from estimator.detection.verdict import Verdict
from estimator.errors import NoEstimate
from estimator.fitting.window import Window, WindowSolver
from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Branches, Topology
from grid.network import branch_admittances
from grid.scan import Scan

_TRIALS, _HOPS = 3, 3


def overrule(solver: WindowSolver, scan: Scan, verdict: Verdict) -> Verdict | None:
    """The verdict under the best single change of breaker, if it saves more than one rejection.

    `scan` has the topology as reported. Going back to that needs no such margin.
    """
    network, v = verdict.whole.network, verdict.fit.states[0]
    now, reported = network.model.topology, scan.topology or network.model.case.topology
    best, best_score = None, verdict.score
    for branch in _candidates(scan, verdict):
        closed = now.closed.copy()
        closed[branch] ^= True
        readings = solver.metering.suppose(replace(scan, topology=Topology(closed, now.tap)))
        live = readings.network.live
        margin = 0 if closed[branch] == reported.closed[branch] else 1.2 * verdict.limit**2
        # A dead bus reads 0 on every meter but those of its voltage, which may be only one.
        margin *= 1 if np.array_equal(live, network.live) else 0.5
        with suppress(NoEstimate):
            start = _energised(v, readings.network.flat, network.model.case.branches, branch) * live
            trial = identify(solver, Window.alone(readings), start[None])
            if readings.count and trial.score + margin < best_score:
                best, best_score = trial, trial.score + margin
    return best


def _candidates(scan: Scan, verdict: Verdict) -> list[int]:
    model, blamed = verdict.whole.network.model, verdict.rejected | verdict.stray
    if not blamed.any():
        return []
    branches, closed = model.case.branches, model.topology.closed
    on_branch = np.array([(meter.branch or 0) - 1 for meter in model.meters])
    flows = (on_branch >= 0) & np.isin(model.kind, ("p", "q", "im")) & ~np.isnan(scan.values)
    loud = flows & (np.abs(scan.values) > READMISSION_LIMIT * model.sigma)
    metered, carrying, stray = (
        np.bincount(on_branch[mask], minlength=len(closed))
        for mask in (flows, loud, flows & verdict.stray)
    )
    distance = _distance(verdict, blamed)
    live = verdict.whole.network.live
    feeds = (live[branches.from_bus] != live[branches.to_bus]) & (distance == 0)
    votes = _explained_injections(scan, verdict, blamed) + 2.0 * (stray + feeds)
    # A closed branch that reads nothing forces its ends together, and the blame may land nearby.
    votes += (
        (closed & (metered > 0) & (carrying == 0)) * 2 * (distance < _HOPS) / (1 + distance) ** 0.1
    )
    votes *= ~(closed & (carrying > 1))
    return [int(branch) for branch in np.argsort(-votes)[:_TRIALS] if votes[branch] > 1.5]


def _explained_injections(scan: Scan, verdict: Verdict, blamed: Bools) -> Floats:
    """By branch: how many blamed injections at its ends would fit better with it switched."""
    model, v = verdict.whole.network.model, verdict.fit.states[0]
    case, topology = model.case, model.topology
    y = branch_admittances(case, Topology(case.branches.impedance != 0, topology.tap))
    f, t, sign = case.branches.from_bus, case.branches.to_bus, np.where(topology.closed, -1, 1)
    at_bus = blamed & np.array([meter.branch is None for meter in model.meters])
    residual, votes = model.residuals(scan.values, v), np.zeros(case.n_branch)
    for kind, turn in (("p", 1), ("q", -1j)):
        own, missing = at_bus & (model.kind == kind), np.zeros(case.n_bus)
        missing[model.bus[own]] = residual[own]
        for bus, current in ((f, y.ff * v[f] + y.ft * v[t]), (t, y.tf * v[f] + y.tt * v[t])):
            change = sign * (turn * v[bus] * current.conj()).real
            votes += np.abs(missing[bus] - change) < 0.7 * np.abs(missing[bus])
    return votes


def _distance(verdict: Verdict, blamed: Bools) -> Ints:
    """By branch: how many others lie between it and a blamed meter, counted up to `_HOPS`."""
    model = verdict.whole.network.model
    f, t = model.case.branches.from_bus, model.case.branches.to_bus
    near, distance = np.zeros(model.case.n_bus, bool), np.full(len(f), _HOPS)
    near[model.bus[blamed]] = True
    for _ in range(_HOPS):
        reached = near[f] | near[t]
        distance -= reached
        near[f[reached]] = near[t[reached]] = True
    return distance


def _energised(v: Complexes, flat: Complexes, branches: Branches, branch: int) -> Complexes:
    """`v` with its dead buses started from the live end of `branch`."""
    end = max(branches.from_bus[branch], branches.to_bus[branch], key=lambda bus: abs(v[bus]))
    return np.where(v == 0, flat * (v[end] / flat[end] if flat[end] else 1), v)
