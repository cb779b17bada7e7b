"""The lifted cost at V = vvᴴ, minimised locally by Levenberg-Marquardt.

A row measures h(v) = Re[(a·v) conj(b·v)], so that dh = Re[(conj(b·v)·a + conj(a·v)·b)·dv]. With H
that Jacobian in Re v and Im v, and r = z − h(v), each step solves (HᵀWH + damping·I)·dv = HᵀWr.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from estimator.relaxation.lifting import Lifted
from grid.arrays import Complexes, Floats

_TRIALS = 40
_STEP_PU = 1e-9  # a step below this changes no published digit
_STALLED = 1e-9  # of the cost; a smaller decrease is far inside any solver's gap
# In units of the gain matrix's median diagonal. Some damping always stays, as no measurement sees
# a common rotation, and so that unobservable buses keep their start.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-11


def fit_rank_one(problem: Lifted, v: Complexes) -> tuple[Complexes, float]:
    """The local minimum that `v` leads to, and its cost. Both vectors have the problem's size."""
    root, (indptr, columns) = np.sqrt(problem.weight), problem.pattern
    shape, row = (len(root), problem.size), problem.pattern.rows
    a, b = (sparse.csr_array((x, columns, indptr), shape) for x in (problem.a, problem.b))
    interleaved = (2 * columns[:, None] + [0, 1]).ravel(), 2 * indptr

    def weighted_residual(v: Complexes) -> Floats:
        return root * (problem.z - (a @ v * (b @ v).conj()).real)

    residual, damping, gain = weighted_residual(v), _FIRST_DAMPING, None
    for _ in range(_TRIALS):
        if gain is None:
            derivatives = (b @ v)[row] * problem.a.conj() + (a @ v)[row] * problem.b.conj()
            jacobian = sparse.csr_array(
                ((root[row] * derivatives).view(float), *interleaved), (len(root), 2 * len(v))
            )
            gain = (jacobian.T @ jacobian).toarray()
        if not len(seen := gain.diagonal()[gain.diagonal() > 0]):
            break
        damped = gain + damping * np.median(seen) * np.eye(len(gain))
        _, step, failed = lapack.dposv(damped, jacobian.T @ residual, lower=1)
        moved = v + step.view(complex)
        trial, cost = weighted_residual(moved), residual @ residual
        if not failed and trial @ trial < cost:
            v, residual, gain = moved, trial, None
            damping = max(damping / 10, _LEAST_DAMPING)
        else:
            damping *= 10
        if not failed and (
            np.abs(step).max() < _STEP_PU or abs(cost - trial @ trial) < _STALLED * cost
        ):
            break
    return v, float(residual @ residual)
