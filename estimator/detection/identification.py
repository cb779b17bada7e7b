"""Which readings of a window's newest scan are bad.

A robust fit proposes a set. The test by normalised residuals then adds to it and takes from it,
until every reading that is in passes and every one that is out fails.
"""

from dataclasses import dataclass

import numpy as np

from estimator.detection import residuals
from estimator.fitting.readings import Readings
from estimator.fitting.significance import fits, residual_limit
from estimator.fitting.window import Fit, Window, WindowSolver
from grid.arrays import Bools, Complexes, Floats

READMISSION_LIMIT = 3.5  # lower than that for rejection, so that a small fault does not flicker
_CAUCHY_SIGMAS = 2.5
_USUAL_SPREAD = 1.3  # beyond it, the meters' σ are taken to be understated alike
_ROBUST_STEPS, _ROUNDS = 30, 20


@dataclass(frozen=True, eq=False)
class Verdict:
    whole: Readings  # the newest scan
    rejected: Bools
    window: Window  # without them
    fit: Fit
    shares: list[Floats]
    sigmas: Floats  # normalised residuals
    limit: float

    @property
    def stray(self) -> Bools:
        return self.whole.stray(self.limit)

    @property
    def score(self) -> float:
        """Its cost, with each rejection priced like the largest residual that still passes."""
        return self.fit.cost + self.limit**2 * int(self.rejected.sum() + self.stray.sum())

    @property
    def fits_alone(self) -> bool:
        return fits(self.fit.cost, self.window.newest.freedom)


def identify(
    solver: WindowSolver, window: Window, states: Complexes, suspects: Bools | None = None
) -> Verdict:
    """With `suspects`, `states` already fit the other readings, and no robust fit is needed."""
    whole, testable = window.newest, (window.newest.weight > 0) & ~solver.metering.trusted
    if suspects is None:
        states = robust_fit(solver, window, states)
    sigmas = _sigmas(whole, states[-1])
    scale = max(1.0, residuals.spread(sigmas[testable]) / _USUAL_SPREAD)
    limit = scale * residual_limit(whole.count)
    back = limit if suspects is None else scale * READMISSION_LIMIT
    rejected = testable & (sigmas > limit if suspects is None else suspects)
    tried: dict[bytes, Verdict] = {}
    while len(tried) < _ROUNDS and rejected.tobytes() not in tried:
        verdict = tried[rejected.tobytes()] = judge(solver, window, states, rejected, limit)
        size, states = np.abs(verdict.sigmas) * testable, verdict.fit.states
        if (worst := _locally_largest(size * ~rejected, whole) & (size > limit)).any():
            rejected = rejected | worst
        else:
            rejected = rejected & (size > back)
    price = back**2
    return min(tried.values(), key=lambda v: v.fit.cost + price * v.rejected.sum())


def judge(
    solver: WindowSolver, window: Window, states: Complexes, rejected: Bools, limit: float
) -> Verdict:
    """The fit without `rejected`, and what it says of each reading."""
    whole = window.newest
    if np.count_nonzero(rejected) >= whole.count:  # something must be left to fit
        rejected = np.zeros_like(rejected)
    window = window.ending_in(whole.scaled(~rejected))
    fit = solver.minimise(window, states, iterations=25)
    shares = residuals.shares(solver, window, fit, whole)
    sigmas = residuals.normalised(fit, whole, rejected, shares[0])
    return Verdict(whole, rejected, window, fit, shares, sigmas, limit)


def robust_fit(solver: WindowSolver, window: Window, states: Complexes) -> Complexes:
    """Minimises Σ c²·log(1 + r²/c²) over the newest readings, by reweighting.

    c starts wide enough to hold most residuals and narrows step by step, so that the fit is drawn
    towards the majority before it lets go of anything.
    """
    whole, width, settled = window.newest, np.inf, 0
    for _ in range(_ROBUST_STEPS):
        factor, width, narrowest = cauchy_factor(solver, whole, states[-1], width / 2)
        states = solver.minimise(window.ending_in(whole.scaled(factor)), states, 1).states
        if (settled := settled + narrowest) == 3:
            break
    return states


def cauchy_factor(
    solver: WindowSolver, whole: Readings, v: Complexes, widest: float = np.inf
) -> tuple[Floats, float, bool]:
    """What the loss multiplies each weight by at `v`, its width c, and if c can narrow no more."""
    sigmas = _sigmas(whole, v) * ~solver.metering.trusted
    present = sigmas[(whole.weight > 0) & ~solver.metering.trusted]
    floor = _CAUCHY_SIGMAS * max(1.0, residuals.spread(present))
    width = max(min(widest, float(np.quantile(present, 0.85)) if len(present) else 0), floor)
    return 1 / (1 + (sigmas / width) ** 2), width, width == floor and floor > 0.7 * widest


def _sigmas(whole: Readings, v: Complexes) -> Floats:
    return np.abs(whole.terms(v).residual) * np.sqrt(whole.weight)


def _locally_largest(size: Floats, readings: Readings) -> Bools:
    """One error inflates its neighbours' residuals, so only the largest at each bus is blamed."""
    pattern = readings.network.pattern
    rows, at_bus = pattern.rows, np.zeros(len(readings.network.live))
    ranked = size * (1 + 1e-12 * np.arange(len(size)) / len(size))  # equals are taken one by one
    np.maximum.at(at_bus, pattern.columns, ranked[rows])
    beaten = np.bincount(rows, at_bus[pattern.columns] > ranked[rows], len(size))
    return (beaten == 0) & (size > 0.3 * size.max())
