"""Our own solver for  min μ‖V − V̄‖² + Σ w (z − A·V)²  over V ⪰ 0.

With the rows made orthonormal, √w·A = U·diag(s)·R, the solution is V = Π₊(V̄ + Rᵀy), where Π₊
drops negative eigenvalues and y minimises the smooth, strongly convex dual

    θ(y) = ½‖Π₊(V̄ + Rᵀy)‖² + ½ Σ (μ/s²) y² − cᵀy,    c = Uᵀ√w·z / s.

Semismooth Newton finds y in about ten steps. Any y gives a lower bound, so the gap that stops the
iteration is also the proof of its result.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from estimator.errors import NoEstimate, NotFinite
from estimator.relaxation.lifting import Lifted
from estimator.relaxation.newton_step import Derivative, OrthonormalRows, newton_direction
from grid.arrays import Complexes, Floats

_ITERATIONS = 80
_PROXIMAL_STEPS = 12


@dataclass(frozen=True, eq=False)
class Relaxed:
    matrix: Complexes
    objective: float
    lower_bound: float | None
    solver: str


class NativeSolver:
    def __init__(self) -> None:
        self._cached: tuple[bytes, OrthonormalRows] | None = None

    def solve(self, problem: Lifted, mu: float, prior: Complexes, gap: float = 1e-7) -> Relaxed:
        """`gap` is relative. With μ = 0, `prior` is only where the search starts."""
        key = b"".join(x.tobytes() for x in (problem.a, problem.b, problem.weight))
        if self._cached is None or self._cached[0] != key:
            self._cached = key, OrthonormalRows(problem)
        rows = self._cached[1]
        weighted = rows.root * problem.target
        reachable = weighted @ rows.u
        beyond = weighted - rows.u @ reachable
        floor, c = float(beyond @ beyond), reachable / rows.s
        if not np.isfinite(floor):
            raise NotFinite
        if mu > 0:
            # The solution without V ⪰ 0 is the first guess.
            y = (c - rows.r @ rows.entries.take(prior)) / (1 + mu / rows.s**2)
            matrix, _, objective, bound = _newton(rows, c, floor, mu, prior, y, gap)
            if objective - bound > 1e-3 * objective + 1e-12 * (weighted @ weighted):
                raise NoEstimate("the relaxation did not converge")
            return Relaxed(matrix, objective, bound, "native")
        return _proximal(rows, c, floor, prior, gap)


def _proximal(
    rows: OrthonormalRows, c: Floats, floor: float, matrix: Complexes, gap: float
) -> Relaxed:
    """μ = 0, as the limit of problems that are each centred on the solution of the one before."""
    mu, y, cost = 0.1 * float(np.median(rows.s)) ** 2, 0 * c, np.inf
    for _ in range(_PROXIMAL_STEPS):
        matrix, y, _, _ = _newton(rows, c, floor, mu, matrix, y, gap)
        misfit = rows.s * (c - rows.r @ rows.entries.take(matrix))
        previous, cost = cost, floor + float(misfit @ misfit)
        if previous - cost < 10 * gap * cost:
            break
        mu /= 8
    return Relaxed(matrix, cost, None, "native")


def _newton(
    rows: OrthonormalRows,
    c: Floats,
    floor: float,
    mu: float,
    prior: Complexes,
    y: Floats,
    gap: float,
) -> tuple[Complexes, Floats, float, float]:
    """The matrix, the dual point, the objective and its lower bound."""
    softness, stiffness = mu / rows.s**2, rows.s**2
    centre = np.asfortranarray(prior)
    offset = float(np.vdot(prior, prior).real)
    noise = 1e-15 * (offset + c @ c)

    def dual(y: Floats) -> tuple[float, Floats, Complexes, int]:
        shifted = centre.copy(order="F")
        shifted.T.view(float).ravel()[rows.places] += y @ rows.spread
        values, vectors, failed = lapack.zheevd(shifted, overwrite_a=1)
        if failed:
            raise NotFinite
        split = int(values.searchsorted(0, "right"))
        kept = values[split:]
        return 0.5 * (kept @ kept) + (0.5 * softness * y - c) @ y, values, vectors, split

    theta, values, vectors, split = dual(y)
    for iteration in range(_ITERATIONS + 1):
        positive = vectors[:, split:]
        transposed = (positive.conj() * values[split:]) @ positive.T
        misfit = c - rows.gather @ transposed.view(float).ravel()[rows.places]
        gradient = softness * y - misfit
        bound = floor + mu * (offset - 2 * theta)
        excess = (stiffness * gradient) @ gradient  # the objective minus the bound
        if excess <= gap * bound or iteration == _ITERATIONS or gradient @ gradient < 1e-12 * noise:
            break
        direction = newton_direction(rows, Derivative(values, vectors, split), softness, gradient)
        if direction is None:
            break
        slope, length = gradient @ direction, 1.0
        for _ in range(40):
            trial = dual(y - length * direction)
            if trial[0] <= theta - 1e-4 * length * slope + noise:
                break
            # The minimum of the parabola through what is known, within limits.
            length *= max(0.1, min(0.5, 0.5 * length * slope / (trial[0] - theta + length * slope)))
        else:
            break
        y = y - length * direction
        theta, values, vectors, split = trial
    change = transposed.T - prior
    objective = floor + (stiffness * misfit) @ misfit + mu * np.vdot(change, change).real
    return transposed.T, y, float(objective), max(float(objective - excess), 0.0)
