"""The state and the bad readings of one scan alone, when no start can be trusted."""

from contextlib import suppress

import numpy as np

from estimator.detection.identification import CAUCHY_SIGMAS, identify
from estimator.detection.verdict import Verdict
from estimator.errors import NoEstimate
from estimator.fitting.readings import Readings
from estimator.fitting.significance import fits, residual_limit
from estimator.fitting.window import Window, WindowSolver
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Complexes, Floats
from grid.network import conducting

# Residuals beside the usual of their kind: one that a relaxation ignores, and one that wrecks it.
_IGNORED, _GROSS = 7, 300
_MOST_REJECTED, _SAME_STATE = 0.25, 0.2


def search(
    solver: WindowSolver, starts: Starts, whole: Readings, known: Verdict | None = None
) -> tuple[Start | None, Verdict]:
    """Each form of the relaxation by least squares, and reweighted under the robust loss.

    It ends when a verdict is convincing, or another form finds the same one. There is no start
    if the `known` verdict stays the best.
    """
    used, best, at_flat = None, known, _sizes(whole, whole.network.flat)
    wary, gross = _tempered(whole, at_flat), (at_flat > _GROSS).any()
    attempts = ("wary", "refined", "plain") if gross else ("plain", "wary", "refined")
    for form in range(starts.forms):
        before = best
        for attempt in attempts:
            with suppress(NoEstimate):
                if attempt == "refined" and best is not None:
                    start = starts.for_scan(
                        _tempered(whole, _sizes(whole, best.fit.states[0])), form
                    )
                else:
                    start = starts.for_scan(whole if attempt == "plain" else wary, form)
                verdict = _refine(solver, whole, start.voltage)
                # Of two that fit alike but differ, the first is kept: it may know unseen buses.
                slack = 1e-6 * (1 + verdict.score) * (1 if best and _same(verdict, best) else -1)
                if best is None or verdict.score < best.score + slack:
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


def _sizes(whole: Readings, v: Complexes) -> Floats:
    """Each residual at `v` over the width of the loss, which holds most of those of its kind."""
    sizes, kind = whole.sigmas(v), whole.network.model.kind
    for own in np.unique(kind[whole.weight > 0]):
        rows = (kind == own) & (whole.weight > 0)
        sizes[rows] /= max(CAUCHY_SIGMAS, float(np.quantile(sizes[rows], 0.85)))
    return sizes


def _tempered(whole: Readings, sizes: Floats) -> Readings:
    return whole.scaled((sizes < _IGNORED) / (1 + sizes**2))


def _refine(solver: WindowSolver, whole: Readings, v: Complexes) -> Verdict:
    window = Window.alone(whole)
    plain = solver.minimise(window, v[None])
    if fits(plain.cost, whole.freedom):
        return identify(solver, window, plain.states, np.zeros(len(whole.weight), bool))
    return identify(solver, window, v[None])


def _same(one: Verdict, other: Verdict) -> bool:
    """Whether they are one minimum, though they may differ in a few readings."""
    first, second = (
        verdict.whole.network.islands.align(verdict.fit.states[0]) for verdict in (one, other)
    )
    return bool(np.abs(first - second).max() < _SAME_STATE)
