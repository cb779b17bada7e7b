"""min ‖z − A·V‖²  over V ⪰ 0, with √w taken into z and A, by a primal-dual interior-point method.

V is optimal when, for some y and S ⪰ 0,

    y = z − A·V,    S = −Aᵀy,    V·S = 0.

Newton's method follows V·S = τI down to τ = 0, in the direction of Helmberg, Kojima and Monteiro
and with Mehrotra's corrector. The residuals of the first two equations shrink in step with τ.
From V₀ and S₀ = τ₀V₀⁻¹, that path ends at the optimum with the least  Tr(V₀⁻¹V) − log det V.
So where the measurements leave V open, it stays near V₀, even if the optima are unbounded.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from estimator.errors import NoEstimate, NotFinite
from estimator.relaxation.kronecker import kronecker_matrix
from estimator.relaxation.lifting import Lifted
from grid.arrays import Complexes, Floats

_ITERATIONS = 100
_SPREAD = 1e-3  # pu², V₀ − start: small, so that ties go to a low rank; less costs more steps
_RIDGES = (1e-16, 1e-15, 1e-14, 1e-12)  # multiples of rounding, tried in turn until one is definite
_REFINEMENTS = 40  # conjugate-gradient steps; only rows that the ridge has changed need a second
_STEP_ERROR = 0.1  # of τ or of the wanted gap, if more: the squared residual that a step may leave
# With few voltage meters the least cost may not be attained: V grows without end, for a gain in the
# last digits. Within this relative gap, a step that adds this share to the trace is not taken.
_DRIFT_GAP, _DRIFT = 1e-4, 0.02
_PATIENCE, _PROGRESS = 4, 0.9  # it has stalled when so many steps leave this share of the gap
_FAILED_GAP = 1e-3  # of the cost; an iteration that ends further off gives no estimate


class _Point(NamedTuple):
    """The unknowns, or a change of them."""

    v: Complexes
    y: Floats
    s: Complexes

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(*(x + length * dx for x, dx in zip(self, step, strict=True)))

    @property
    def complementarity(self) -> float:
        return float(np.vdot(self.v, self.s).real)


class _WeightedRows:
    """√w·A and √w·z, without the rows of weight 0."""

    def __init__(self, problem: Lifted) -> None:
        self.entries, operator = problem.operator
        present = problem.weight != 0
        if not present.any():
            raise NoEstimate("there are no readings")
        root = np.sqrt(problem.weight[present])
        self.a = sparse.csr_array(sparse.diags_array(root) @ operator[present])
        self.z, self._transposed = root * problem.z[present], self.a.T
        self.squared = self.a.power(2)

    def measure(self, matrix: Complexes) -> Floats:
        return self.a @ self.entries.take(matrix)

    def adjoint(self, y: Floats) -> Complexes:
        return self.entries.matrix(self._transposed @ y)


def solve_without_prior(problem: Lifted, start: Complexes, gap: float) -> Complexes:
    """`gap` is relative to the cost, or to 1 if the cost is less, as the weights are 1/σ²."""
    rows = _WeightedRows(problem)
    if problem.cost(start) <= gap:  # no cost is below 0
        return start
    v = start + _SPREAD * np.eye(problem.size)
    tau = (problem.cost(v) + 1) / problem.size
    if not np.isfinite(tau):
        raise NotFinite
    point = _Point(v, np.zeros(len(rows.z)), _hermitian(tau * np.linalg.inv(v)))
    best, errors = v, [np.inf] * _PATIENCE
    floor = 1 + 1e-12 * (rows.z @ rows.z)  # a gap that neither noise nor rounding could tell from 0
    for _ in range(_ITERATIONS):
        residual = rows.z - rows.measure(point.v)
        primal, dual = residual - point.y, -rows.adjoint(point.y) - point.s
        # The cost is above the dual objective by at most this and ‖primal‖².
        remaining = 2 * (point.complementarity + abs(np.vdot(dual, point.v)))
        scale = max(residual @ residual, 1)
        if (
            min(errors) <= _DRIFT_GAP * scale
            and point.v.trace().real > (1 + _DRIFT) * best.trace().real
        ):
            return best
        if (error := remaining + primal @ primal) < min(errors):
            best = point.v
        stalled = error > _PROGRESS * errors[-_PATIENCE]
        errors.append(error)
        usable = min(errors) <= floor + max(gap, _FAILED_GAP) * problem.cost(best)
        if remaining <= gap * scale or (stalled and usable):
            break
        try:
            point = _advance(rows, point, primal, dual, gap * scale)
        except np.linalg.LinAlgError:  # the digits have run out
            break
    if not usable:
        raise NoEstimate("the relaxation did not converge")
    return best


def _advance(
    rows: _WeightedRows, point: _Point, primal: Floats, dual: Complexes, wanted_gap: float
) -> _Point:
    """One step towards V·S = στI, with σ from how far a step towards V·S = 0 would get.

    With C the product ΔV·ΔS of that trial step, and the Hermitian part taken in the last line,

        Δy + A·ΔV = (1 − σ)·primal,    ΔS + AᵀΔy = (1 − σ)·dual,
        ΔV = στS⁻¹ − V − (V·ΔS + C)·S⁻¹.
    """
    v, _, s = point
    v_root, s_root = _inverse_root(v), _inverse_root(s)
    s_inverse = s_root.conj().T @ s_root
    schur, v_dual = _SchurEquations(rows, v, s_inverse), v @ dual
    tau = point.complementarity / len(v)
    step_error = _STEP_ERROR * max(tau, wanted_gap)

    def direction(sigma: float, correction: Complexes | float) -> tuple[_Point, float]:
        """And the length at which it leaves the cones."""
        known = sigma * tau * s_inverse - v - ((1 - sigma) * v_dual + correction) @ s_inverse
        dv, dy = schur.solve(_hermitian(known), (1 - sigma) * primal, step_error)
        ds = (1 - sigma) * dual - rows.adjoint(dy)
        return _Point(dv, dy, ds), min(_boundary(v_root, dv), _boundary(s_root, ds))

    trial, reach = direction(0, 0)
    reach = min(reach, 1)
    # The longer the trial step, the lower the aim and the nearer the boundary.
    left = max(point.moved(trial, reach).complementarity / point.complementarity, 0)
    step, boundary = direction(min(left ** max(1, 3 * reach**2), 0.9), trial.v @ trial.s)
    return point.moved(step, min(1, (0.9 + 0.09 * min(reach, boundary)) * boundary))


class _SchurEquations:
    """Δy + A·ΔV = b  with  ΔV = known + K(AᵀΔy),  where K(E) = ½(V·E·S⁻¹ + S⁻¹·E·V).

    K grows as 1/τ, so rounding spoils I + A·K·Aᵀ in the rows of zero injections and short lines.
    Its factor, with a ridge of the size of that rounding, only preconditions conjugate gradients.
    """

    def __init__(self, rows: _WeightedRows, v: Complexes, s_inverse: Complexes) -> None:
        self._rows, self._v, self._s_inverse = rows, v, s_inverse
        kronecker = kronecker_matrix(rows.entries, v[:, :, None], s_inverse[:, :, None] / 2)
        half, uncancelled = (rows.a @ kronecker).T, rows.squared @ np.abs(kronecker.diagonal())
        for ridge in _RIDGES:
            schur = rows.a @ half
            np.fill_diagonal(schur, schur.diagonal() + 1 + ridge * uncancelled)
            self._factor, failed = lapack.dpotrf(schur.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return
        raise np.linalg.LinAlgError

    def solve(self, known: Complexes, b: Floats, squared_error: float) -> tuple[Complexes, Floats]:
        """ΔV and Δy. ΔV is summed step by step, so that each mends the rounding of the last."""
        rows, dv, dy = self._rows, known, np.zeros(len(b))
        residual, search, previous = b - rows.measure(dv), dy, 1.0
        for _ in range(_REFINEMENTS):
            preconditioned = lapack.dpotrs(self._factor, residual, lower=1)[0]
            product = residual @ preconditioned
            search, previous = preconditioned + product / previous * search, product
            image = _hermitian(self._v @ rows.adjoint(search) @ self._s_inverse)
            if (curvature := search @ (search + rows.measure(image))) <= 0:
                break
            length = (residual @ search) / curvature
            dv, dy = dv + length * image, dy + length * search
            residual = b - dy - rows.measure(dv)
            if residual @ residual <= squared_error:
                break
        return dv, dy


def _inverse_root(matrix: Complexes) -> Complexes:
    """L⁻¹, where the matrix is L·Lᴴ."""
    return lapack.ztrtri(np.linalg.cholesky(matrix), lower=1)[0]


def _boundary(inverse_root: Complexes, change: Complexes) -> float:
    """The largest t with L·Lᴴ + t·change ⪰ 0, from the least eigenvalue of L⁻¹·change·L⁻ᴴ."""
    half = blas.ztrmm(1, inverse_root, change, lower=1)
    scaled = blas.ztrmm(1, inverse_root, half, side=1, lower=1, trans_a=2)
    if not np.isfinite(scaled).all():
        raise NotFinite
    least = lapack.zheevr(scaled, compute_v=0, range="I", il=1, iu=1)[0][0]
    return -1 / least if least < 0 else np.inf


def _hermitian(matrix: Complexes) -> Complexes:
    return (matrix + matrix.conj().T) / 2
