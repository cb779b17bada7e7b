"""The Newton equations of the native solver: (R·Π₊′·Rᵀ + diag(softness))·direction = gradient."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, cg

from estimator.errors import NoEstimate, NotFinite
from estimator.relaxation.lifting import ROOT2, Entries, Lifted
from grid.arrays import Complexes, Floats

_DIRECT_BUSES = 80  # past this, conjugate gradients are tried before the matrix is formed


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
        n, i, j = self.entries.size, self.entries.i, self.entries.j
        # Where each coordinate lies among the floats of the upper triangle, in Fortran's order.
        self.places = np.concatenate(
            [2 * (n + 1) * np.arange(n), 2 * (j * n + i), 2 * (j * n + i) + 1]
        )
        off = np.arange(len(self.entries)) >= n
        self.spread = self.r * np.where(off, 1 / ROOT2, 1)
        self.gather = self.r * np.where(off, ROOT2, 1)


class Derivative:
    """Π₊′(H) = Q (Ω ∘ QᴴHQ) Qᴴ, held by the smaller side of the spectrum, as Π₊(X) = X + Π₊(−X)."""

    def __init__(self, values: Floats, q: Complexes, split: int) -> None:
        self.mirrored = split < len(values) - split
        if self.mirrored:
            values, q, split = -values[::-1], np.asfortranarray(q[:, ::-1]), len(values) - split
        top = values[split:, None]
        self.q, self.side = q, q[:, split:]
        # The rows of Ω on that side, with those entries doubled that stand for two.
        self.omega = np.ones((len(top), len(values)))
        self.omega[:, :split] = 2 * top / (top - values[:split])


def newton_direction(
    rows: OrthonormalRows, derivative: Derivative, softness: Floats, gradient: Floats
) -> Floats | None:
    diagonal = softness + 1e-14 + derivative.mirrored
    if not len(derivative.omega):
        return gradient / diagonal
    sign = -1.0 if derivative.mirrored else 1.0
    if rows.entries.size > _DIRECT_BUSES:
        operator = LinearOperator(
            (len(gradient),) * 2,
            lambda y: diagonal * y + sign * _apply(rows, derivative, y),
            dtype=float,
        )
        direction, unfinished = cg(operator, gradient, rtol=0.1, maxiter=rows.entries.size)
        if not unfinished:
            return direction
    images = _images(rows.entries, derivative.side.conj(), derivative.q)
    images *= np.sqrt(derivative.omega)
    curvature = blas.dsyrk(sign, images.reshape(len(images), -1).view(float).T, trans=1)
    hessian = blas.dgemm(1.0, rows.r.T, blas.dsymm(1.0, curvature, rows.r.T), trans_a=1)
    hessian.T.ravel()[:: len(gradient) + 1] += diagonal
    _, direction, failed = lapack.dposv(hessian, gradient, overwrite_a=1)
    return None if failed else direction


def _apply(rows: OrthonormalRows, derivative: Derivative, y: Floats) -> Floats:
    """R·Π₊′·Rᵀ·y, for the side that `derivative` holds."""
    q, side = derivative.q, derivative.side
    upper = np.zeros(q.shape, complex, order="F")
    upper.T.view(float).ravel()[rows.places] = y @ rows.spread
    inner = blas.zgemm(1, blas.zhemm(1, upper, side), q, trans_a=2) * derivative.omega
    half = side @ blas.zgemm(1, inner, q, trans_b=2)
    return rows.r @ (rows.entries.take(half) + rows.entries.take(half.conj().T)) / 2


def _images(entries: Entries, left: Complexes, q: Complexes) -> Complexes:
    """leftᵀ·E·Q for the basis matrix E of each coordinate."""
    n, i, j = entries.size, entries.i, entries.j
    images = np.empty((len(entries), left.shape[1], n), complex)
    np.multiply(left[:, :, None], q[:, None, :], out=images[:n])
    left = left / ROOT2
    forth, back = left[i, :, None] * q[j, None, :], left[j, :, None] * q[i, None, :]
    np.add(forth, back, out=images[n : n + len(i)])
    np.multiply(forth - back, 1j, out=images[n + len(i) :])
    return images
