"""min μ‖V − V̄‖² + Σ w (z − A·V)²  over V ⪰ 0, for μ > 0.

With the rows made orthonormal, √w·A = U·diag(s)·R, the solution is V = Π₊(V̄ + Rᵀy), where Π₊
drops negative eigenvalues and y minimises the smooth, strongly convex dual

    θ(y) = ½‖Π₊(V̄ + Rᵀy)‖² + ½ Σ (μ/s²) y² − cᵀy,    c = Uᵀ√w·z / s.

Semismooth Newton finds y in about ten steps. Any y gives a lower bound, so the gap that stops the
iteration is also the proof of its result.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from estimator.errors import NoEstimate, NotFinite
from estimator.relaxation.lifting import ROOT2, Entries
from estimator.relaxation.newton_step import NewtonEquations, projection_derivative
from grid.arrays import Complexes, Floats, Ints
from grid.compiling import compiled, index

_ITERATIONS = 80
_FAILED_GAP = 1e-3  # relative; an iteration that stalls above this gives no estimate


class _DualPoint(NamedTuple):
    y: Floats
    theta: float
    gradient: Floats
    values: Floats  # of V̄ + Rᵀy, rising, and positive from `split` on
    vectors: Complexes
    split: int


def solve_with_prior(
    equations: NewtonEquations, z: Floats, prior: Complexes, gap: float
) -> tuple[Complexes, float, float]:
    """V, the objective and its lower bound."""
    rows, mu, softness = equations.rows, equations.mu, equations.softness
    r, i, j = rows.r, rows.entries.i, rows.entries.j
    weighted = rows.root * z
    reachable = weighted.dot(rows.u)
    beyond = weighted - rows.u.dot(reachable)
    floor, c = float(beyond.dot(beyond)), reachable / rows.s
    if not np.isfinite(floor):
        raise NotFinite
    centre, projected = np.asfortranarray(prior, complex), np.empty(r.shape[1])
    offset = float(np.vdot(prior, prior).real)
    noise = 1e-15 * (offset + c.dot(c))

    def dual(y: Floats) -> _DualPoint:
        shifted = centre.copy("F")
        _add_upper(i, j, y.dot(r), shifted)
        values, vectors, failed = lapack.zheevd(shifted, overwrite_a=1)
        if failed:
            raise NotFinite
        split, squared_norm = _project(i, j, values, vectors, projected)
        soft = softness * y
        theta = 0.5 * (squared_norm + soft.dot(y)) - c.dot(y)
        return _DualPoint(y, theta, r.dot(projected) + soft - c, values, vectors, split)

    # The solution without V ⪰ 0 is the first guess.
    point = dual((c - r.dot(rows.entries.take(prior))) / (1 + softness))
    for iteration in range(_ITERATIONS + 1):
        y, theta, gradient, values, vectors, split = point
        excess = (equations.stiffness * gradient).dot(gradient)  # the objective minus the bound
        closed = excess <= gap * (floor + mu * (offset - 2 * theta))
        if closed or iteration == _ITERATIONS or gradient.dot(gradient) < 1e-12 * noise:
            break
        direction = equations.direction(values, vectors, split, gradient)
        if direction is None:
            break
        descent = gradient.dot(direction)
        for _ in range(40):
            point = dual(y - direction)
            if point.theta <= theta - 1e-4 * descent + noise:
                break
            # The minimum of the parabola through what is known, within limits.
            share = max(0.1, min(0.5, 0.5 * descent / (point.theta - theta + descent)))
            direction, descent = share * direction, share * descent
        else:
            break

    positive = vectors[:, split:]
    matrix = (positive * values[split:]).dot(positive.T.conj())
    residual, change = rows.s * (softness * y - gradient), matrix - prior
    objective = float(floor + residual.dot(residual) + mu * np.vdot(change, change).real)
    if excess > _FAILED_GAP * objective + 1e-12 * weighted.dot(weighted):
        raise NoEstimate("the relaxation did not converge")
    return matrix, objective, max(float(objective - excess), 0.0)


@compiled
def _add_upper(first: Ints, second: Ints, x: Floats, matrix: Complexes) -> None:
    """Adds the matrix with the coordinates x, on and above the diagonal."""
    n, pairs = index(len(matrix)), index(len(first))
    for i in range(n):
        matrix[i, i] += x[i]
    for e in range(pairs):
        entry = complex(x[n + e] / ROOT2, x[n + pairs + e] / ROOT2)
        matrix[index(first[e]), index(second[e])] += entry


@compiled
def _project(
    first: Ints, second: Ints, values: Floats, q: Complexes, x: Floats
) -> tuple[int, float]:
    """Fills x with the coordinates of Π₊. Returns the number of eigenvalues dropped, and ‖Π₊‖²."""
    n, pairs = index(len(values)), index(len(first))
    dropped, squared_norm = 0, 0.0
    for e in range(len(x)):
        x[e] = 0.0
    for k in range(n):
        if values[k] <= 0:
            dropped += 1
            continue
        squared_norm += values[k] * values[k]
        for i in range(n):
            x[i] += values[k] * (q[i, k] * q[i, k].conjugate()).real
        for e in range(pairs):
            entry = q[index(first[e]), k] * q[index(second[e]), k].conjugate()
            x[n + e] += ROOT2 * values[k] * entry.real
            x[n + pairs + e] += ROOT2 * values[k] * entry.imag
    return dropped, squared_norm


@cache
def warm() -> None:
    """Compiles or loads the kernels now, so that no scan waits for them."""
    none, ones, q = np.zeros(0, np.int64), np.ones(2), np.eye(2, dtype=complex, order="F")
    _add_upper(none, none, ones, q)
    _project(none, none, ones, q, np.empty(2))
    projection_derivative(Entries(2, none, none), ones, q, 0)
