"""The relaxation over a whole matrix V: the choice of solver, and the way back from V to v."""

from typing import Protocol

import numpy as np

from estimator.errors import NotFinite
from estimator.relaxation.lifting import Lifted
from estimator.relaxation.native import NativeSolver, Relaxed
from grid.arrays import Complexes

_DRAWS = 200


class Solver(Protocol):
    """Solves min μ‖V − prior‖² + Σ w (z − A·V)² over V ⪰ 0, to the relative `gap`."""

    def solve(self, problem: Lifted, mu: float, prior: Complexes, gap: float = ...) -> Relaxed: ...


def make_solver(name: str) -> Solver:
    if name == "native":
        return NativeSolver()
    from estimator.relaxation.conic import ConicSolver

    return ConicSolver(name)


def outer(problem: Lifted, v: Complexes) -> Complexes:
    v = problem.bordered(v)
    return np.outer(v, v.conj())


def extract(
    problem: Lifted,
    relaxed: Relaxed,
    mu: float = 0,
    prior: Complexes | None = None,
    rng: np.random.Generator | None = None,
) -> tuple[Complexes, float]:
    """v and the ratio of V's second eigenvalue to its first.

    v is the leading eigenvector or, with `rng`, the least costly of many draws from N(0, V), each
    scaled to its best length.
    """
    if not np.isfinite(relaxed.matrix).all():
        raise NotFinite
    values, vectors = np.linalg.eigh(relaxed.matrix)
    values = values.clip(min=0)
    ratio = float(values[-2] / values[-1]) if values[-1] > 0 else 1.0
    if rng is None or values[-1] == 0:
        return problem.voltage(np.sqrt(values[-1]) * vectors[:, -1]), ratio
    draws = (
        rng.standard_normal((_DRAWS, 2 * len(values))).view(complex) * np.sqrt(values)
    ) @ vectors.T
    entries, operator = problem.operator
    read = operator @ np.array([entries.take(np.outer(x, x.conj())) for x in draws]).T
    # The cost of t·xxᴴ is a constant − 2t·linear + t²·quadratic.
    linear, quadratic = (problem.weight * problem.z) @ read, problem.weight @ read**2
    if prior is not None:
        linear += mu * ((draws.conj() @ prior) * draws).sum(axis=1).real
        quadratic += mu * (np.abs(draws) ** 2).sum(axis=1) ** 2
    scale = (linear / quadratic).clip(min=0)
    best = np.argmax(scale * linear)
    return problem.voltage(np.sqrt(scale[best]) * draws[best]), ratio
