"""Which readings of a window's newest scan are bad.

A robust fit proposes a suspect set. The largest-normalised-residual test then adds to it and takes
from it, until every reading that is in passes and every one that is out fails.
"""

import numpy as np

from estimator.detection.hypothesis import Hypothesis, fit_without
from estimator.detection.residuals import robust_deviation
from estimator.detection.swaps import swaps
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Readings
from estimator.fitting.significance import residual_limit
from estimator.fitting.terms import Pattern
from estimator.fitting.window import Window
from grid.arrays import Bools, Complexes, Floats

READMISSION_LIMIT = 3.5  # lower than that for rejection, so that a small fault does not flicker
CAUCHY_SIGMAS = 2.5  # the final width of the robust loss, which keeps 95% efficiency
_ROBUST_STEPS, _ROUNDS, _SWAPS = 30, 20, 8  # the most of each, to bound the work
_HOPELESS = 20.0  # times their σ: if most readings are off by that, single ones do not matter
_FEW, _SINGLES = 8, 4  # rejections that one bad leverage point might explain, and trials for it
_SWAP_READINGS = 25_000  # trials times readings, which bounds the work on a large grid


def identify(
    solver: WindowSolver, window: Window, states: Complexes, suspects: Bools | None = None
) -> Hypothesis:
    """With `suspects`, `states` already fit the other readings, and no robust fit is needed."""
    scan, testable = window.newest, (window.newest.weight > 0) & ~solver.metering.trusted
    if suspects is None:
        states = robust_fit(solver, window, states)
    sizes = scan.weighted_residuals(states[-1])
    scale = _noise_scale(sizes[testable], scan)
    limit = scale * residual_limit(scan.count)
    if suspects is not None:
        readmission = scale * READMISSION_LIMIT
        return _reject_and_readmit(solver, window, states, suspects & testable, limit, readmission)
    if scale > _HOPELESS:
        return fit_without(solver, window, states, testable & (sizes > limit), limit)
    first = _reject_and_readmit(solver, window, states, testable & (sizes > limit), limit, limit)
    best = _try_swaps(solver, window, first)
    if first.rejected.sum() > 1 and best.rejected.sum() <= _FEW:
        best = min([best, *_single_errors(solver, window, best)], key=lambda h: h.score)
    return best


def _single_errors(solver: WindowSolver, window: Window, several: Hypothesis) -> list[Hypothesis]:
    """The classic test: with one bad reading in the fit, its normalised residual is the largest.

    That is exact only in a linear model, so the next largest are tried too.
    """
    nothing, limit = np.zeros_like(several.rejected), several.limit
    plain = fit_without(solver, window, several.fit.states, nothing, limit)
    sizes = np.abs(plain.normalised) * ~solver.metering.trusted
    largest = [
        row for row in np.argsort(-sizes)[:_SINGLES] if sizes[row] > max(0.5 * sizes.max(), limit)
    ]
    return [
        fit_without(solver, window, plain.fit.states, np.arange(len(sizes)) == row, limit)
        for row in largest
    ]


def _try_swaps(solver: WindowSolver, window: Window, best: Hypothesis) -> Hypothesis:
    """A bad leverage point can win the robust fit, and have the readings that check it rejected.

    Swaps that the linear model is sure of are made together, and some others tried one by one.
    """
    limit = best.limit
    offers = swaps(best, solver.metering.trusted, 2 * limit**2).items()
    gains = {
        other: sum(limit**2 - max(c, 0) / 2 for c in freed.values()) for other, freed in offers
    }
    ranked = sorted(offers, key=lambda offer: -gains[offer[0]])
    most = min(_SWAPS, _SWAP_READINGS // window.newest.count)
    trials = [[o] for o in ranked[:most] if len(o[1]) > 1 or min(o[1].values()) < -1]
    sure = [o for o in ranked[most:] if min(o[1].values()) < -1]
    for trial in [sure, *trials]:
        rejected = best.rejected.copy()
        for other, freed in trial:
            if rejected[list(freed)].all():
                rejected[list(freed)], rejected[other] = False, True
        if (rejected != best.rejected).any():
            settled = _reject_and_readmit(solver, window, best.fit.states, rejected, limit, limit)
            best = settled if settled.score < best.score else best
    return best


def _noise_scale(sizes: Floats, scan: Readings) -> float:
    """By how much all meters are noisier than their σ says; 1 unless the scan clearly shows it.

    The limits grow with it, or a wrong σ would have a large part of the meters rejected.
    """
    dof = max(scan.degrees_of_freedom, 1)
    ratio = robust_deviation(sizes) * np.sqrt(scan.count / dof)
    return float(ratio) if ratio > 1.2 + 4 / np.sqrt(dof) else 1.0


def _reject_and_readmit(
    solver: WindowSolver,
    window: Window,
    states: Complexes,
    rejected: Bools,
    limit: float,
    readmission: float,
) -> Hypothesis:
    """Rejects normalised residuals above `limit`, and takes back those below `readmission`."""
    tried: set[bytes] = set()
    best, least = None, np.inf
    while len(tried) < _ROUNDS and rejected.tobytes() not in tried:
        tried.add(rejected.tobytes())
        trial = fit_without(solver, window, states, rejected, limit)
        cost = trial.fit.cost + readmission**2 * trial.rejected.sum()
        if best is None or cost < least:
            best, least = trial, cost
        size, states = np.abs(trial.normalised) * ~solver.metering.trusted, trial.fit.states
        worst = locally_largest(size * ~rejected, window.network.pattern) & (size > limit)
        rejected = rejected | worst if worst.any() else rejected & (size > readmission)
    assert best is not None
    return best


def robust_fit(solver: WindowSolver, window: Window, states: Complexes) -> Complexes:
    """Minimises Σ c²·log(1 + r²/c²) over the newest readings, by reweighting.

    c starts wide enough to hold most residuals and narrows step by step, so that the fit is drawn
    towards the majority before it lets go of anything.
    """
    scan, tested, width, settled = window.newest, ~solver.metering.trusted, np.inf, 0
    for _ in range(_ROBUST_STEPS):
        sizes = scan.weighted_residuals(states[-1]) * tested
        if settled == 3 or not len(present := sizes[tested & (scan.weight > 0)]):
            break
        floor = CAUCHY_SIGMAS * max(1.0, robust_deviation(present))
        narrower = max(min(width / 2, float(np.quantile(present, 0.85))), floor)
        width, settled = narrower, settled + (narrower == floor and floor > 0.35 * width)
        reweighted = window.ending_in(scan.scaled(1 / (1 + (sizes / width) ** 2)))
        states = solver.minimise(reweighted, states, 1).states
    return states


def locally_largest(size: Floats, pattern: Pattern) -> Bools:
    """One error inflates its neighbours' residuals, so only the largest at each bus is rejected."""
    rows, at_bus = pattern.rows, np.zeros(pattern.columns.max() + 1)
    ranked = size * (1 + 1e-12 * np.arange(len(size)) / len(size))  # equals are taken one by one
    np.maximum.at(at_bus, pattern.columns, ranked[rows])
    beaten = np.bincount(rows, at_bus[pattern.columns] > ranked[rows], len(size))
    return (beaten == 0) & (size > 0.3 * size.max())
