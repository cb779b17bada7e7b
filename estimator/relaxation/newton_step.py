"""The Newton equations of the semismooth method: (R·Π₊′·Rᵀ + diag(softness))·direction = gradient.

At Q·diag(λ, −ν)·Qᴴ with λ > 0 and ν ≥ 0, the derivative is Π₊′(E) = Q (Ω ∘ QᴴEQ) Qᴴ. Ω is 1 between
two of the λ, 0 between two of the ν, and λ/(λ + ν) across. For any shifts pₜ > 0,

    (1 − Z(λ)·Z(ν)) / (λ + ν) = Σₜ 2pₜ·fₜ(λ)·fₜ(ν),    Z(x) = Πₜ (x − pₜ)/(x + pₜ),

where fₜ(x) is the product's part before t, divided by x + pₜ. A few shifts make Z(λ)·Z(ν) small,
and each term of the sum is a Kronecker product. As |Z| ≤ 1, the sum stays positive semidefinite.
"""

import numpy as np
from scipy.linalg import blas, lapack

from estimator.errors import NoEstimate, NotFinite
from estimator.relaxation.kronecker import kronecker_matrix
from estimator.relaxation.lifting import Entries, Lifted
from grid.arrays import Complexes, Floats
from grid.compiling import compiled, index

_DERIVATIVE_ERROR = 0.1  # relative; a closer derivative saves no Newton step
_MOST_SHIFTS = 24  # enough for eigenvalues that span all the digits of a float
_RIDGE = 1e-14  # keeps the equations definite under rounding, as Π₊′ is at most 1
_ROTATED_SOFTNESS = 1e10  # past this ratio of largest to least, rotating would round the least away


class OrthonormalRows:
    """√w·A = U·diag(s)·R, for one operator and its weights."""

    def __init__(self, problem: Lifted) -> None:
        self.entries, operator = problem.operator
        self.root = np.sqrt(problem.weight)
        scaled = self.root[:, None] * operator.toarray()
        if not np.isfinite(scaled).all():
            raise NotFinite
        u, s, r = np.linalg.svd(scaled, full_matrices=False)
        kept = s > 1e-12 * s[0]
        if not kept.any():
            raise NoEstimate("there are no readings")
        self.u, self.s, self.r = u[:, kept], s[kept], np.ascontiguousarray(r[kept])


class NewtonEquations:
    """For one μ. Where R is square, they are solved as (Π₊′ + Rᵀ·diag(softness)·R)·Rᵀd = Rᵀg.

    That rotates the softness once, instead of Π₊′ at every step.
    """

    def __init__(self, rows: OrthonormalRows, mu: float) -> None:
        self.rows, self.mu, self.softness = rows, mu, mu / rows.s**2
        self.stiffness = rows.s**2
        self._diagonal = diagonal = self.softness + _RIDGE
        self._rotated = None
        if len(rows.s) == len(rows.entries) and diagonal[-1] < _ROTATED_SOFTNESS * diagonal[0]:
            self._rotated = (rows.r.T * diagonal) @ rows.r

    def direction(
        self, values: Floats, vectors: Complexes, split: int, gradient: Floats
    ) -> Floats | None:
        """The eigenvalues rise, and are positive from `split` on."""
        r = self.rows.r
        derivative = projection_derivative(self.rows.entries, values, vectors, split)
        if self._rotated is not None:
            derivative += self._rotated
            _, rotated, failed = lapack.dposv(derivative.T, gradient.dot(r), lower=1, overwrite_a=1)
            return None if failed else r.dot(rotated)
        hessian = blas.dgemm(1.0, (r @ derivative).T, r.T, trans_a=1)
        hessian.T.ravel()[:: len(gradient) + 1] += self._diagonal
        _, direction, failed = lapack.dposv(hessian, gradient, lower=1, overwrite_a=1)
        return None if failed else direction


def projection_derivative(entries: Entries, values: Floats, q: Complexes, split: int) -> Floats:
    """Π₊′ in the coordinates of `entries`, within `_DERIVATIVE_ERROR`."""
    n = len(values)
    factors, remainder = np.empty((n, _MOST_SHIFTS + 1)), np.empty(n)
    terms = _separate(values, split, remainder, factors)
    scaled = np.empty((n, n, terms), complex)
    _scale(q.T, factors, scaled)
    flat = scaled.reshape(n, -1)
    left = q[:, split:].dot(flat[split:]).reshape(n, n, terms)
    right = q[:, :split].dot(flat[:split]).reshape(n, n, terms)
    np.multiply(left[:, :, 0], 0.5, out=right[:, :, 0])
    return kronecker_matrix(entries, left, right)


@compiled
def _separate(values: Floats, split: int, remainder: Floats, factors: Floats) -> int:
    """Fills a column of `factors` for each term of Ω, and counts them. `remainder` holds Z.

    The first term is the block of ones. Each shift is the λ at which |Z| is largest.
    """
    n = len(values)
    for k in range(n):
        remainder[k] = factors[k, 0] = 1.0
    for term in range(1, _MOST_SHIFTS + 1):
        shift = above = below = 0.0
        for k in range(n):
            size = abs(remainder[k])
            if k < split and size > below:
                below = size
            elif k >= split and size >= above:
                above, shift = size, values[k]
        if above * below <= _DERIVATIVE_ERROR:
            return term
        for k in range(n):
            x = abs(values[k])
            factors[k, term] = remainder[k] / (x + shift) * (2 * shift if k < split else x)
            remainder[k] *= (x - shift) / (x + shift)
    return _MOST_SHIFTS + 1


@compiled
def _scale(transposed: Complexes, factors: Floats, scaled: Complexes) -> None:
    """scaled[:, :, t] = diag(factors[:, t])·Qᴴ."""
    for k in range(index(scaled.shape[0])):
        for p in range(index(scaled.shape[1])):
            for t in range(index(scaled.shape[2])):
                scaled[k, p, t] = factors[k, t] * transposed[k, p].conjugate()
