"""The choice among the optima of the relaxation without a prior.

All of them have the same fitted values A·V, but those seldom determine V. With P and Q flows and
one voltage, say, the diagonal of V can grow at no cost, and the leading eigenvector of such an
optimum is a wrong state even for exact measurements. So the tie goes to low rank: with v̂ the best
state that a local fit finds, V is v̂v̂ᴴ if that costs no more than the solver's V, and otherwise an
optimum near v̂v̂ᴴ.
"""

from dataclasses import replace

import numpy as np

from estimator.relaxation.dense import Solver, extract
from estimator.relaxation.interior import solve_without_prior
from estimator.relaxation.lifting import Lifted
from estimator.relaxation.native import NativeSolver, Relaxed
from estimator.relaxation.rank_one import fit_rank_one
from grid.arrays import Complexes

_GAP = 1e-7  # relative to the cost, or to 1 if the cost is less; costs this close are equal
_FIT_GAP = 1e-12  # in χ²; it is a square, as the cost changes linearly with the fitted values


def low_rank_optimum(solver: Solver, problem: Lifted, flat: Complexes) -> Relaxed:
    v, cost = fit_rank_one(problem, problem.bordered(flat))
    relaxed = solver.solve(problem, 0, np.outer(v, v.conj()), _GAP)
    tolerance = _GAP * max(relaxed.objective, 1)
    if cost > relaxed.objective + tolerance:
        other, its_cost = fit_rank_one(problem, problem.bordered(extract(problem, relaxed)[0]))
        if its_cost < cost - tolerance:
            v, cost = other, its_cost
    matrix = np.outer(v, v.conj())
    if cost > relaxed.objective + tolerance:
        if isinstance(solver, NativeSolver):  # which has ended near its start already
            return relaxed
        entries, operator = problem.operator
        fitted = replace(problem, z=operator @ entries.take(relaxed.matrix))
        matrix = solve_without_prior(fitted, matrix, _FIT_GAP)
    return replace(relaxed, matrix=matrix, objective=problem.cost(matrix))
