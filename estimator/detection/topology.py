"""Topology errors: whether one breaker in its other state explains several bad readings."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from estimator.detection.hypothesis import Hypothesis
from estimator.detection.identification import READMISSION_LIMIT, identify
from estimator.errors import NoEstimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Network, Readings
from estimator.fitting.window import Window
from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Branches, Topology
from grid.network import branch_admittances
from grid.scan import Scan

_TRIALS = 3  # candidate breakers that are fitted
_HOPS = 3  # branches, over which a wrong breaker's residuals spread
# A breaker upsets only so many readings. If most of a larger scan is far off, it is not the cause.
_LOCAL_READINGS, _HOPELESS_LIMIT = 200, 25.0
_MARGIN = 1.2  # rejections, which a switch must save
_STANDING = 0.25  # rejections, which an overruled report must still cost
_MOST_BREAKERS = 3  # in one scan


@dataclass(frozen=True)
class TopologyError:
    """A breaker that the readings put in another state than it was believed to have."""

    branch: int  # from 0
    closed: bool
    sigmas: float  # the evidence
    rival: int | None  # the one meter whose error would explain the readings too


def identify_topology(
    solver: WindowSolver, scan: Scan, hypothesis: Hypothesis
) -> tuple[Hypothesis, list[TopologyError]]:
    """Switches one breaker after another, for as long as that fits better."""
    errors: list[TopologyError] = []
    if hypothesis.limit > _HOPELESS_LIMIT and hypothesis.scan.count > _LOCAL_READINGS:
        return hypothesis, errors
    while len(errors) < _MOST_BREAKERS and (better := _best_switch(solver, scan, hypothesis)):
        old, new = (h.scan.network.model.topology.closed for h in (hypothesis, better))
        branch = int(np.argmax(old != new))
        evidence = np.sqrt(max(hypothesis.score - better.score, 0))
        cleared = np.flatnonzero((hypothesis.rejected | hypothesis.stray) & ~better.rejected)
        rival = int(cleared[0]) if len(cleared) == 1 else None
        errors.append(TopologyError(branch, bool(new[branch]), float(evidence), rival))
        hypothesis = better
    return hypothesis, errors


def _best_switch(solver: WindowSolver, scan: Scan, hypothesis: Hypothesis) -> Hypothesis | None:
    """The hypothesis under the best single change of breaker, if it saves more than one rejection.

    `scan` has the topology as reported. That is taken back unless it clearly fits worse.
    """
    network, v = hypothesis.scan.network, hypothesis.voltage
    now, reported = network.model.topology, scan.topology or network.model.case.topology
    best, best_score = None, hypothesis.score
    overruled = np.flatnonzero(now.closed != reported.closed).tolist()
    for branch in dict.fromkeys([*overruled, *_candidates(scan, hypothesis)]):
        closed = now.closed.copy()
        closed[branch] ^= True
        readings = solver.metering.suppose(replace(scan, topology=Topology(closed, now.tap)))
        if not readings.count:
            continue
        live = readings.network.live
        if closed[branch] == reported.closed[branch]:
            margin = -_STANDING * hypothesis.limit**2
        elif _is_told_by_voltage(network, live):
            margin = _MARGIN * hypothesis.limit**2 / 2
        else:
            margin = _MARGIN * hypothesis.limit**2
        with suppress(NoEstimate):
            start = _energised(v, readings.network.flat, network.model.case.branches, branch) * live
            trial = _identify_around(solver, readings, start, hypothesis, branch)
            # A dead bus is no excuse for a healthy reading of its voltage.
            margin += trial.limit**2 * np.count_nonzero(
                trial.stray & ~hypothesis.rejected & ~hypothesis.stray
            )
            if trial.score + margin < best_score:
                best, best_score = trial, trial.score + margin
    return best


def _is_told_by_voltage(network: Network, live: Bools) -> bool:
    """Whether one voltage reading is enough to show that buses are `live`, against the reports.

    A voltage where there should be none is. So is none at a bus whose usual power is gone too. At
    an idle bus, one failed meter explains the scan as well, and is the likelier cause.
    """
    model, case = network.model, network.model.case
    dying = network.live & ~live
    usual = case.buses.load.copy()
    np.subtract.at(usual, case.generators.bus, case.generators.power * case.generators.running)
    sigma = np.median(model.sigma[np.isin(model.kind, ("p", "q", "im"))].tolist() or [np.inf])
    return bool((live & ~network.live).any() or abs(usual[dying].sum()) > READMISSION_LIMIT * sigma)


def _identify_around(
    solver: WindowSolver, readings: Readings, start: Complexes, known: Hypothesis, branch: int
) -> Hypothesis:
    """Only readings near the branch are examined anew. Those rejected elsewhere stay so."""
    model = readings.network.model
    branches, near = model.case.branches, np.zeros(model.case.n_bus, bool)
    near[branches.from_bus[branch]] = True
    for _ in range(_HOPS + 1):
        reached = near[branches.from_bus] | near[branches.to_bus]
        near[branches.from_bus[reached]] = near[branches.to_bus[reached]] = True
    elsewhere = known.rejected & ~near[model.bus] & (readings.weight > 0)
    elsewhere &= np.count_nonzero(elsewhere) < readings.count
    local = identify(solver, Window.alone(readings.scaled(~elsewhere)), start[None])
    if not elsewhere.any():
        return local
    return identify(solver, Window.alone(readings), local.fit.states, local.rejected | elsewhere)


def _candidates(scan: Scan, hypothesis: Hypothesis) -> list[int]:
    """The branches most likely to have a wrong breaker state, by the suspect readings nearby."""
    model, suspects = hypothesis.scan.network.model, hypothesis.rejected | hypothesis.stray
    if not suspects.any():
        return []
    branches, closed = model.case.branches, model.topology.closed
    flows = (model.branch >= 0) & np.isin(model.kind, ("p", "q", "im")) & ~np.isnan(scan.values)
    nonzero = flows & (np.abs(scan.values) > READMISSION_LIMIT * model.sigma)
    metered, carrying, stray = (
        np.bincount(model.branch[mask], minlength=len(closed))
        for mask in (flows, nonzero, flows & hypothesis.stray)
    )
    distance = _distance(hypothesis, suspects)
    live = hypothesis.scan.network.live
    feeds = (live[branches.from_bus] != live[branches.to_bus]) & (distance == 0)
    votes = _explained_injections(scan, hypothesis, suspects) + 2.0 * (stray + feeds)
    # A closed branch that reads nothing forces its ends together, so residuals show nearby.
    votes += (
        (closed & (metered > 0) & (carrying == 0)) * 2 * (distance < _HOPS) / (1 + distance) ** 0.1
    )
    votes *= ~(closed & (carrying > 1))
    return [int(branch) for branch in np.argsort(-votes)[:_TRIALS] if votes[branch] > 1.5]


def _explained_injections(scan: Scan, hypothesis: Hypothesis, suspects: Bools) -> Floats:
    """By branch: how many suspect injections at its ends would fit better with it switched."""
    model, v = hypothesis.scan.network.model, hypothesis.voltage
    case, topology = model.case, model.topology
    y = branch_admittances(case, Topology(case.branches.impedance != 0, topology.tap))
    f, t, sign = case.branches.from_bus, case.branches.to_bus, np.where(topology.closed, -1, 1)
    at_bus = suspects & (model.branch < 0)
    residual, votes = model.residuals(scan.values, v), np.zeros(case.n_branch)
    for kind, rotation in (("p", 1), ("q", -1j)):
        rows, missing = at_bus & (model.kind == kind), np.zeros(case.n_bus)
        missing[model.bus[rows]] = residual[rows]
        for bus, current in ((f, y.ff * v[f] + y.ft * v[t]), (t, y.tf * v[f] + y.tt * v[t])):
            change = sign * (rotation * v[bus] * current.conj()).real
            votes += np.abs(missing[bus] - change) < 0.7 * np.abs(missing[bus])
    return votes


def _distance(hypothesis: Hypothesis, suspects: Bools) -> Ints:
    """By branch: how many others lie between it and a suspect meter, counted up to `_HOPS`."""
    model = hypothesis.scan.network.model
    f, t = model.case.branches.from_bus, model.case.branches.to_bus
    near, distance = np.zeros(model.case.n_bus, bool), np.full(len(f), _HOPS)
    near[model.bus[suspects]] = True
    for _ in range(_HOPS):
        reached = near[f] | near[t]
        distance -= reached
        near[f[reached]] = near[t[reached]] = True
    return distance


def _energised(v: Complexes, flat: Complexes, branches: Branches, branch: int) -> Complexes:
    """`v` with its dead buses started from the live end of `branch`."""
    end = max(branches.from_bus[branch], branches.to_bus[branch], key=lambda bus: abs(v[bus]))
    return np.where(v == 0, flat * (v[end] / flat[end] if flat[end] else 1), v)
