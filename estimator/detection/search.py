"""The state and the bad readings of one scan alone, when no start can be trusted."""

from contextlib import suppress

import numpy as np

from estimator.detection.hypothesis import Hypothesis
from estimator.detection.identification import CAUCHY_SIGMAS, identify
from estimator.errors import NoEstimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Readings
from estimator.fitting.significance import passes_chi_square, residual_limit
from estimator.fitting.window import Window
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Complexes, Floats
from grid.network import conducting

# Residuals beside the usual of their kind: one that a relaxation ignores, and one that wrecks it.
_IGNORED, _GROSS = 7, 300
_ALIKE = 2.0  # a score within this factor of the last failed search's shows the same fault
_MOST_REJECTED = 0.25  # of the readings, in a convincing hypothesis
_SAME_STATE = 0.2  # per-unit: states that differ by less at every bus are one minimum
# An operating point has magnitudes within so many pu of 1, and such angles across its branches.
_USUAL_DEVIATION, _USUAL_ANGLE = 0.3, np.pi / 4


def search(
    solver: WindowSolver,
    starts: Starts,
    scan: Readings,
    known: Hypothesis | None = None,
    failed_score: float | None = None,
) -> tuple[Start | None, Hypothesis]:
    """Each form of the relaxation by least squares, and reweighted under the robust loss.

    It ends when a hypothesis is convincing, or another form finds the same one. There is no start
    if the `known` hypothesis stays the best.

    `failed_score` is given if the last scan's search found nothing convincing. The same fault is
    then likely to last, so a first attempt that ends near that score is not followed by others.
    """
    used, best, at_flat = None, known, _scaled_residuals(scan, scan.network.flat)
    robust, gross = _downweighted(scan, at_flat), (at_flat > _GROSS).any()
    attempts = ("robust", "refined", "plain") if gross else ("plain", "robust", "refined")
    for form in range(starts.forms):
        before = best
        for attempt in attempts:
            with suppress(NoEstimate):
                if attempt == "refined" and best is not None:
                    start = starts.for_scan(
                        _downweighted(scan, _scaled_residuals(scan, best.voltage)), form
                    )
                else:
                    start = starts.for_scan(scan if attempt == "plain" else robust, form)
                hypothesis = _refine(solver, scan, start.voltage)
                # Of two that fit alike but differ, the first is kept: it may know more buses.
                slack = (
                    1e-6 * (1 + hypothesis.score) * (1 if best and _same(hypothesis, best) else -1)
                )
                if best is None or hypothesis.score < best.score + slack:
                    used, best = start, hypothesis
                if convincing(best) or (before and _same(hypothesis, before)):
                    return used, best
                if (
                    failed_score is not None
                    and failed_score / _ALIKE < best.score < failed_score * _ALIKE
                ):
                    return used, best
    if best is None:
        raise NoEstimate("no start led to a fit")
    return used, best


def convincing(hypothesis: Hypothesis) -> bool:
    """Whether it passes the χ² test with every reading, or else is a usual operating point.

    A wrong minimum can pass by rejecting the readings that contradict it.
    """
    if not hypothesis.rejected.any() and hypothesis.passes_chi_square:
        return True
    network, v = hypothesis.scan.network, hypothesis.voltage
    branches = network.model.case.branches
    across = v[branches.from_bus] * v[branches.to_bus].conj() * np.exp(-1j * branches.shift)
    on = conducting(network.model.case, network.model.topology) & network.live[branches.from_bus]
    return bool(
        hypothesis.rejected.sum() <= max(1, _MOST_REJECTED * hypothesis.scan.count)
        and hypothesis.limit <= residual_limit(hypothesis.scan.count)
        and (np.abs(np.abs(v[network.live]) - 1) < _USUAL_DEVIATION).all()
        and (np.abs(np.angle(across[on])) < _USUAL_ANGLE).all()
    )


def _scaled_residuals(scan: Readings, v: Complexes) -> Floats:
    """Each residual at `v` over the width of the loss, which holds most of those of its kind."""
    sizes, kind = scan.weighted_residuals(v), scan.network.model.kind
    for name in np.unique(kind[scan.weight > 0]):
        rows = (kind == name) & (scan.weight > 0)
        sizes[rows] /= max(CAUCHY_SIGMAS, float(np.quantile(sizes[rows], 0.85)))
    return sizes


def _downweighted(scan: Readings, sizes: Floats) -> Readings:
    return scan.scaled((sizes < _IGNORED) / (1 + sizes**2))


def _refine(solver: WindowSolver, scan: Readings, v: Complexes) -> Hypothesis:
    window = Window.alone(scan)
    plain = solver.minimise(window, v[None])
    if passes_chi_square(plain.cost, scan.degrees_of_freedom):
        return identify(solver, window, plain.states, np.zeros(len(scan.weight), bool))
    return identify(solver, window, v[None])


def _same(one: Hypothesis, other: Hypothesis) -> bool:
    """Whether they are one minimum, though they may differ in a few readings."""
    first, second = (
        hypothesis.scan.network.islands.align(hypothesis.voltage) for hypothesis in (one, other)
    )
    return bool(np.abs(first - second).max() < _SAME_STATE)
