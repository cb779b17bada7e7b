"""Whether the state has jumped: the likelihood ratio's test on the estimated process noise.

With r the whitened process residuals and S their covariance, a jump of any size in the direction δ
has the statistic δᵀr / √(δᵀSδ). It is taken for each row alone. A jump of a whole region shows
only at its border, so a row that comes close to the limit is also grown into a region.
"""

import numpy as np

from estimator.detection.residuals import link_groups
from estimator.fitting.normal import Terms
from estimator.fitting.process import VoltageProcess
from estimator.fitting.significance import residual_limit
from estimator.fitting.window import Fit, WindowSolver
from grid.arrays import Floats

_LEAST_SHARE = 0.01
_CLOSE = 1.1  # to the limit
_MOST_BUSES = 8
_PER_BUS = 3.0  # added to the limit's square for each further bus, as there are more such regions


def jumps(solver: WindowSolver, fit: Fit, shares: list[Floats]) -> Floats:
    """By row, of which each bus has two: its statistic if that is past the limit, and otherwise 0.

    The solver's latest factor must be of this window.
    """
    found = np.zeros(2 * fit.states.shape[1])
    limit = residual_limit(len(shares) * len(found))
    for (index, terms), share in zip(link_groups(solver, fit), shares, strict=True):
        share = share.clip(min=_LEAST_SHARE)
        sigmas = np.abs(terms.residual) * np.sqrt(terms.weight / share)
        if (largest := sigmas[row := int(sigmas.argmax())]) > limit:
            found = np.maximum(found, sigmas * (sigmas > limit))
        elif largest > limit - _CLOSE and isinstance(solver.process, VoltageProcess):
            found[row] = max(found[row], _grown(solver, index, terms, share, row, limit))
    return found


def _grown(
    solver: WindowSolver, index: int, terms: Terms, share: Floats, row: int, limit: float
) -> float:
    """Adds, one by one, the neighbour that raises the statistic most. 0 if it stays too small."""
    branches, root = solver.metering.case.branches, np.sqrt(terms.weight)
    ends = 2 * branches.from_bus + row % 2, 2 * branches.to_bus + row % 2
    residual, region = terms.residual * root, np.arange(len(root)) == row
    best = residual[row] ** 2 / share[row]
    for size in range(1, _MOST_BUSES):
        border = np.concatenate([ends[0][region[ends[1]]], ends[1][region[ends[0]]]])
        if not len(border := border[~region[border]]):
            break
        spread = region - root * solver.response(index, terms.slope, root * region)
        variance = spread[region].sum() + 2 * spread[border] + share[border]
        squares = (residual[region].sum() + residual[border]) ** 2 / variance.clip(min=_LEAST_SHARE)
        if squares.max() > limit**2 + _PER_BUS * size:
            return float(np.sqrt(squares.max()))
        if squares.max() < best:
            break
        region[border[squares.argmax()]], best = True, squares.max()
    return 0.0
