"""Whether the state has jumped: the likelihood ratio's test on the estimated process noise.

With r the whitened process residuals and S their covariance, a jump of any size in the direction δ
has the statistic δᵀr / √(δᵀSδ). It is taken for each row alone. A jump of a whole region shows
only at its border, so a row that comes close to the limit is also grown into a region.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimator.detection.residuals import Sensitivities, tested_steps
from estimator.fitting.gain import GainFactor
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.process import VoltageProcess
from estimator.fitting.significance import residual_limit
from estimator.fitting.terms import Terms
from estimator.fitting.window import Fit
from grid.arrays import Bools, Floats
from grid.case import Branches

_LEAST_VARIANCE = 0.01  # of a whitened process residual; below it the meters hardly see that row
_CLOSE = 1.1  # a row whose statistic is within this of the limit is grown into a region
_MOST_BUSES = 8  # of a region; each costs a solve
_PER_BUS = 3.0  # added to the limit's square for each further bus, as there are more such regions


def jump_statistics(solver: WindowSolver, fit: Fit, sensitivities: Sensitivities) -> Floats:
    """By row, of which each bus has two: its statistic if that is past the limit, or else 0."""
    found = np.zeros(2 * fit.states.shape[1])
    limit = residual_limit(len(sensitivities.process) * len(found))
    regional = isinstance(solver.process, VoltageProcess)
    for terms, variance in zip(
        tested_steps(fit, solver.process), sensitivities.process, strict=True
    ):
        covariance = partial(_residual_covariance, sensitivities.factor, terms)
        residual, variance = terms.residual * np.sqrt(terms.weight), variance.clip(_LEAST_VARIANCE)
        branches = solver.metering.case.branches if regional else None
        found = np.maximum(found, past_limit(residual, variance, limit, covariance, branches))
    return found


def past_limit(
    residual: Floats,
    variance: Floats,
    limit: float,
    covariance: Callable[[Bools], Floats],
    branches: Branches | None,
) -> Floats:
    """`covariance` gives S·δ. Regions are grown along `branches`, if there are any."""
    statistic = np.abs(residual) / np.sqrt(variance)
    row, found = int(statistic.argmax()), statistic * (statistic > limit)
    if branches is not None and limit - _CLOSE < statistic[row] <= limit:
        found[row] = _grown(residual, variance, limit, covariance, branches, row)
    return found


def _residual_covariance(factor: GainFactor, terms: Terms, region: Bools) -> Floats:
    root = np.sqrt(terms.weight)
    return region - root * factor.fitted_covariance(terms, root * region)


def _grown(
    residual: Floats,
    variance: Floats,
    limit: float,
    covariance: Callable[[Bools], Floats],
    branches: Branches,
    row: int,
) -> float:
    """Adds, one by one, the neighbour that raises the statistic most. 0 if it stays too small."""
    ends = 2 * branches.from_bus + row % 2, 2 * branches.to_bus + row % 2
    region, best = np.arange(len(residual)) == row, residual[row] ** 2 / variance[row]
    for size in range(1, _MOST_BUSES):
        border = np.concatenate([ends[0][region[ends[1]]], ends[1][region[ends[0]]]])
        if not len(border := border[~region[border]]):
            break
        with_region = covariance(region)
        of_sum = with_region[region].sum() + 2 * with_region[border] + variance[border]
        squares = (residual[region].sum() + residual[border]) ** 2 / of_sum.clip(_LEAST_VARIANCE)
        if squares.max() > limit**2 + _PER_BUS * size:
            return float(np.sqrt(squares.max()))
        if squares.max() < best:
            break
        region[border[squares.argmax()]], best = True, squares.max()
    return 0.0
