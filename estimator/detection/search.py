"""The state and the bad readings of one scan alone, when no start can be trusted."""

from contextlib import suppress

import numpy as np

from estimator.detection.identification import Verdict, cauchy_factor, identify
from estimator.errors import NoEstimate
from estimator.fitting.readings import Readings
from estimator.fitting.significance import fits, residual_limit
from estimator.fitting.window import Window, WindowSolver
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Complexes
from grid.network import conducting

_IGNORED = 0.02  # a reading whose weight the loss cuts to less is left out of the relaxation
_MOST_REJECTED = 0.15


def search(
    solver: WindowSolver, starts: Starts, whole: Readings, known: Verdict | None = None
) -> tuple[Start | None, Verdict]:
    """Each form of the relaxation by least squares, then reweighted under the robust loss.

    It ends when a verdict is convincing, or another form finds the same one. There is no start
    if the `known` verdict stays the best.
    """
    used, best = None, known
    for form in range(starts.forms):
        before = best
        for attempt in range(3):
            at = best.fit.states[0] if best and attempt == 2 else whole.network.flat
            factor = cauchy_factor(solver, whole, at)[0] if attempt else np.ones(len(whole.weight))
            with suppress(NoEstimate):
                start = starts.for_scan(whole.scaled(factor * (factor > _IGNORED)), form)
                verdict = _refine(solver, whole, start.voltage)
                if best is None or verdict.score < best.score * (1 + 1e-6) + 1e-9:
                    used, best = start, verdict
                if convincing(best) or (before and _same(verdict, before)):
                    return used, best
    if best is None:
        raise NoEstimate("no start led to a fit")
    return used, best


def convincing(verdict: Verdict) -> bool:
    """A wrong minimum can pass by rejecting what contradicts it, but is no operating point."""
    if not verdict.rejected.any() and verdict.fits_alone:
        return True
    network, v = verdict.whole.network, verdict.fit.states[0]
    branches = network.model.case.branches
    across = v[branches.from_bus] * v[branches.to_bus].conj() * np.exp(-1j * branches.shift)
    on = conducting(network.model.case, network.model.topology) & network.live[branches.from_bus]
    return bool(
        verdict.rejected.sum() <= max(1, _MOST_REJECTED * verdict.whole.count)
        and verdict.limit <= residual_limit(verdict.whole.count)
        and (np.abs(np.abs(v[network.live]) - 1) < 0.3).all()
        and (np.abs(np.angle(across[on])) < np.pi / 4).all()
    )


def _refine(solver: WindowSolver, whole: Readings, v: Complexes) -> Verdict:
    window = Window.alone(whole)
    plain = solver.minimise(window, v[None])
    if fits(plain.cost, whole.freedom):
        return identify(solver, window, plain.states, np.zeros(len(whole.weight), bool))
    return identify(solver, window, v[None])


def _same(one: Verdict, other: Verdict) -> bool:
    return abs(one.score - other.score) <= 1e-4 * other.score
