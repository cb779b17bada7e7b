"""Which readings of a window's newest scan are bad.

A robust fit proposes a set. The test by normalised residuals then adds to it and takes from it,
until every reading that is in passes and every one that is out fails.
"""

import numpy as np

from estimator.detection import residuals
from estimator.detection.swaps import swaps
from estimator.detection.verdict import Verdict, judge
from estimator.fitting.readings import Readings
from estimator.fitting.significance import residual_limit
from estimator.fitting.window import Window, WindowSolver
from grid.arrays import Bools, Complexes, Floats

READMISSION_LIMIT = 3.5  # lower than that for rejection, so that a small fault does not flicker
CAUCHY_SIGMAS = 2.5
_ROBUST_STEPS, _ROUNDS, _SWAPS = 30, 20, 8


def identify(
    solver: WindowSolver, window: Window, states: Complexes, suspects: Bools | None = None
) -> Verdict:
    """With `suspects`, `states` already fit the other readings, and no robust fit is needed."""
    whole, testable = window.newest, (window.newest.weight > 0) & ~solver.metering.trusted
    if suspects is None:
        states = _robust_fit(solver, window, states)
    sigmas = whole.sigmas(states[-1])
    scale = _understatement(sigmas[testable], whole)
    limit = scale * residual_limit(whole.count)
    if suspects is not None:
        return _settle(
            solver, window, states, suspects & testable, limit, scale * READMISSION_LIMIT
        )
    best = _settle(solver, window, states, testable & (sigmas > limit), limit, limit)
    # A bad reading with much leverage can win the robust fit, and have its witnesses rejected.
    offers = swaps(solver, best, 2 * limit**2).items()
    gains = {
        other: sum(limit**2 - max(c, 0) / 2 for c in freed.values()) for other, freed in offers
    }
    for other, freed in sorted(offers, key=lambda offer: -gains[offer[0]])[:_SWAPS]:
        if (len(freed) > 1 or min(freed.values()) < -1) and best.rejected[list(freed)].all():
            rejected = best.rejected.copy()
            rejected[list(freed)], rejected[other] = False, True
            trial = _settle(solver, window, best.fit.states, rejected, limit, limit)
            best = trial if trial.score < best.score else best
    return best


def _understatement(sigmas: Floats, whole: Readings) -> float:
    """By how much all meters are noisier than their σ says; 1 unless the scan clearly shows it.

    The limits grow with it, or a wrong σ would have a large part of the meters rejected.
    """
    freedom = max(whole.freedom, 1)
    ratio = residuals.spread(sigmas) * np.sqrt(whole.count / freedom)
    return float(ratio) if ratio > 1.2 + 4 / np.sqrt(freedom) else 1.0


def _settle(
    solver: WindowSolver,
    window: Window,
    states: Complexes,
    rejected: Bools,
    out: float,
    back: float,
) -> Verdict:
    """Rejects normalised residuals above `out`, and takes back those below `back`."""
    tried: dict[bytes, Verdict] = {}
    while len(tried) < _ROUNDS and rejected.tobytes() not in tried:
        verdict = tried[rejected.tobytes()] = judge(solver, window, states, rejected, out)
        size, states = np.abs(verdict.sigmas) * ~solver.metering.trusted, verdict.fit.states
        if (worst := _locally_largest(size * ~rejected, window.newest) & (size > out)).any():
            rejected = rejected | worst
        else:
            rejected = rejected & (size > back)
    return min(tried.values(), key=lambda v: v.fit.cost + back**2 * v.rejected.sum())


def _robust_fit(solver: WindowSolver, window: Window, states: Complexes) -> Complexes:
    """Minimises Σ c²·log(1 + r²/c²) over the newest readings, by reweighting.

    c starts wide enough to hold most residuals and narrows step by step, so that the fit is drawn
    towards the majority before it lets go of anything.
    """
    whole, tested, width, settled = window.newest, ~solver.metering.trusted, np.inf, 0
    for _ in range(_ROBUST_STEPS):
        sigmas = whole.sigmas(states[-1]) * tested
        if settled == 3 or not len(present := sigmas[tested & (whole.weight > 0)]):
            break
        floor = CAUCHY_SIGMAS * max(1.0, residuals.spread(present))
        narrower = max(min(width / 2, float(np.quantile(present, 0.85))), floor)
        width, settled = narrower, settled + (narrower == floor and floor > 0.35 * width)
        reweighted = window.ending_in(whole.scaled(1 / (1 + (sigmas / width) ** 2)))
        states = solver.minimise(reweighted, states, 1).states
    return states


def _locally_largest(size: Floats, readings: Readings) -> Bools:
    """One error inflates its neighbours' residuals, so only the largest at each bus is blamed."""
    pattern = readings.network.pattern
    rows, at_bus = pattern.rows, np.zeros(len(readings.network.live))
    ranked = size * (1 + 1e-12 * np.arange(len(size)) / len(size))  # equals are taken one by one
    np.maximum.at(at_bus, pattern.columns, ranked[rows])
    beaten = np.bincount(rows, at_bus[pattern.columns] > ranked[rows], len(size))
    return (beaten == 0) & (size > 0.3 * size.max())
