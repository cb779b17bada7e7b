"""The same problem as `native`, through cvxpy and a general conic solver."""

import logging
import warnings
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from estimator.errors import NoEstimate, NotFinite
from estimator.relaxation.lifting import ROOT2, Entries, Lifted
from estimator.relaxation.native import Relaxed
from grid.arrays import Complexes, Ints

logger = logging.getLogger(__name__)


@cache
def usable(solver: str) -> str:
    """cvxpy lists MOSEK even without a licence, so only a solve can tell."""
    if solver == "mosek":
        try:
            x = cp.Variable()
            cp.Problem(cp.Minimize(x), [x >= 0]).solve(solver="MOSEK")
        except Exception as error:  # mosek.Error is no SolverError
            cause = str(error).strip().splitlines()[0]
            logger.warning("MOSEK cannot be used (%s); using Clarabel instead", cause)
            return "clarabel"
    return solver


class ConicSolver:
    """Readings, weights, prior and transitions are parameters, so a window compiles only once.

    It compiles again only for a window that touches entries of V which no earlier one did.
    """

    def __init__(self, solver: str, **settings: Any) -> None:
        self._solver, self._settings = usable(solver), settings
        self._programs: dict[tuple[int, int, bool], _Program] = {}

    def solve(self, problem: Lifted, mu: float, prior: Complexes, gap: float = 0) -> Relaxed:
        """The solver's own settings say how closely; `gap` is for the native one."""
        entries, operator = problem.operator
        root, table = np.sqrt(problem.weight), operator.tocoo()
        keys = table.row.astype(np.int64) * 2 * problem.size**2 + _float_places(entries)[table.col]
        scale = np.where(table.col < problem.size, 1, ROOT2)
        shape = problem.size, len(root), mu > 0
        program = self._programs.get(shape)
        if program is None or not np.isin(keys, program.keys).all():
            known = np.union1d(keys, program.keys) if program else np.unique(keys)
            program = self._programs[shape] = _Program(*shape, known)
        coefficients = np.zeros(len(program.keys))
        coefficients[program.keys.searchsorted(keys)] = table.data * scale * root[table.row]
        matrix = program.solve(
            coefficients, root * problem.z, mu, prior, self._solver, self._settings
        )
        objective = problem.cost(matrix) + mu * np.linalg.norm(matrix - prior) ** 2
        return Relaxed(matrix, float(objective), None, self._solver)


def _float_places(entries: Entries) -> Ints:
    """Where each coordinate lies in the real parts of V followed by its imaginary parts."""
    n, upper = entries.size, entries.i * entries.size + entries.j
    return np.concatenate([np.arange(n) * (n + 1), upper, n * n + upper])


class _Program:
    """One cvxpy problem, for the rows' entries that `keys` lists."""

    def __init__(self, size: int, rows: int, has_prior: bool, keys: Ints) -> None:
        self.keys, (row, place) = keys, np.divmod(keys, 2 * size**2)
        self._v = cp.Variable((size, size), hermitian=True)
        floats = cp.hstack([cp.vec(part(self._v), order="C") for part in (cp.real, cp.imag)])
        self._coefficients, self._z = cp.Parameter(len(keys)), cp.Parameter(rows)
        self._root_mu, self._prior = cp.Parameter(nonneg=True), cp.Parameter(2 * size**2)
        total = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), (rows, len(row)))
        cost = cp.sum_squares(self._z - total @ cp.multiply(self._coefficients, floats[place]))
        if has_prior:
            cost += cp.sum_squares(self._root_mu * floats - self._prior)
        self._problem = cp.Problem(cp.Minimize(cost), [self._v >> 0])

    def solve(
        self,
        coefficients: np.ndarray,
        z: np.ndarray,
        mu: float,
        prior: Complexes,
        solver: str,
        settings: dict[str, Any],
    ) -> Complexes:
        if not all(np.isfinite(x).all() for x in (coefficients, z, prior)):
            raise NotFinite
        # Dividing the whole cost moves no minimum, and keeps the solver's numbers near 1.
        scale = max(
            np.sqrt(mu),
            np.median(np.abs(coefficients[coefficients != 0])) if coefficients.any() else 1,
        )
        self._coefficients.value, self._z.value = coefficients / scale, z / scale
        self._root_mu.value = np.sqrt(mu) / scale
        self._prior.value = np.concatenate([prior.real, prior.imag]).ravel() * self._root_mu.value
        try:
            with warnings.catch_warnings(action="ignore"):  # of an inaccurate solution
                self._problem.solve(solver=solver.upper(), enforce_dpp=True, **settings)
        except cp.SolverError as error:
            raise NoEstimate(str(error)) from None
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise NoEstimate(f"{solver} ended as {self._problem.status}")
        return self._v.value
