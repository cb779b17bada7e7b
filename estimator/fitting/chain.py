"""Cholesky factors of a block tridiagonal matrix: a window whose states are dense blocks.

With Uₛ the upper factor of state s and Cₛ = Uₛ⁻ᵀ·Mₛ,ₛ₊₁, each Uₛ₊₁ factors Mₛ₊₁,ₛ₊₁ − CₛᵀCₛ.
Only upper triangles are kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from grid.arrays import Floats, Ints


class Chain:
    """Where the 2×2 blocks at these `rows` and `columns` lie, with `n_bus` nodes to a state."""

    def __init__(self, nodes: int, n_bus: int, rows: Ints, columns: Ints) -> None:
        size = 2 * n_bus
        self.shape = nodes // n_bus, 2 * size, size
        state, row = np.divmod(2 * rows[:, None] + np.array([0, 0, 1, 1]), size)
        column = 2 * columns[:, None] + np.array([0, 1, 0, 1]) - state * size
        self.target = np.ravel_multi_index((state, column, row), self.shape)

    def factor(self, blocks: Floats, information: Floats | None) -> "ChainFactor | None":
        """`information` is added to the first state. None unless the sum is positive definite."""
        storage, size = np.zeros(self.shape), self.shape[2]
        storage.ravel()[self.target] = blocks
        uppers, couplings = list[Floats](), list[Floats]()
        for state, stored in enumerate(storage):
            diagonal, last = stored[:size].T, state == len(storage) - 1
            if state:
                diagonal = blas.dsyrk(-1.0, couplings[-1], 1.0, diagonal, trans=1, overwrite_c=1)
            elif information is not None:
                diagonal += information
            upper, failed = lapack.dpotrf(diagonal, clean=0, overwrite_a=not last)
            if failed:
                return None
            uppers.append(upper)
            if not last:
                couplings.append(blas.dtrsm(1.0, upper, stored[size:].T, trans_a=1, overwrite_b=1))
        return ChainFactor(self, uppers, couplings, diagonal)


@dataclass(frozen=True, eq=False)
class ChainFactor:
    """The Uₛ and Cₛ of one window."""

    chain: Chain
    uppers: list[Floats]
    couplings: list[Floats]
    last_information: Floats  # of the last state, with the others marginalised

    def solve(self, right: Floats) -> Floats:
        x = right.reshape(len(self.uppers), -1).copy()
        for s, upper in enumerate(self.uppers):
            if s:
                x[s] -= x[s - 1] @ self.couplings[s - 1]
            x[s] = blas.dtrsv(upper, x[s], trans=1)
        for s in reversed(range(len(x))):
            if s < len(self.couplings):
                x[s] -= self.couplings[s] @ x[s + 1]
            x[s] = blas.dtrsv(self.uppers[s], x[s])
        return x.ravel()

    def selected_inverse(self) -> Floats:
        """The inverse's blocks at the places where the matrix has one."""
        storage, size = np.empty(self.chain.shape), self.chain.shape[2]
        for s in reversed(range(len(storage))):
            diagonal = np.triu(lapack.dpotri(self.uppers[s])[0])
            diagonal += np.triu(diagonal, 1).T
            if s < len(self.couplings):
                gain = blas.dtrsm(1.0, self.uppers[s], self.couplings[s])
                storage[s, size:] = -storage[s + 1, :size] @ gain.T
                diagonal -= gain @ storage[s, size:]
            storage[s, :size] = diagonal
        return storage.ravel()[self.chain.target]
