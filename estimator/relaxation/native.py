"""Our own solver for  min μ‖V − V̄‖² + Σ w (z − A·V)²  over V ⪰ 0.

With a prior it runs semismooth Newton, whose steps multiply as μ falls. So μ = 0 goes to an
interior-point method.
"""

from dataclasses import dataclass

from estimator.relaxation.interior import solve_without_prior
from estimator.relaxation.lifting import Lifted
from estimator.relaxation.newton_step import NewtonEquations, OrthonormalRows
from estimator.relaxation.semismooth import solve_with_prior, warm
from grid.arrays import Complexes


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A relaxation's solution V."""

    matrix: Complexes
    objective: float
    lower_bound: float | None
    solver: str


class NativeSolver:
    """It keeps what it has factored for as long as the rows, their weights and μ stay the same."""

    def __init__(self) -> None:
        self._cached: tuple[bytes, NewtonEquations] | None = None
        warm()

    def solve(self, problem: Lifted, mu: float, prior: Complexes, gap: float = 1e-7) -> Relaxed:
        """`gap` is relative. With μ = 0, `prior` only settles ties between optima."""
        if mu == 0:
            matrix = solve_without_prior(problem, prior, gap)
            return Relaxed(matrix, problem.cost(matrix), None, "native")
        parts = problem.pattern.columns, problem.a, problem.b, problem.weight
        key, cached = b"".join(part.tobytes() for part in parts), self._cached
        if cached is None or cached[0] != key or cached[1].mu != mu:
            cached = self._cached = key, NewtonEquations(OrthonormalRows(problem), mu)
        return Relaxed(*solve_with_prior(cached[1], problem.z, prior, gap), "native")
