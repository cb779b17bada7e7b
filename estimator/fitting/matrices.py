"""Two ways to factor a symmetric matrix that is given as values at fixed rows and columns.

`inverse` returns the inverse's entries at those same places, and never the whole of it.
"""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import blas, lapack

from estimator.fitting import kernels
from grid.arrays import Floats, Ints


class SparseMatrix:
    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        upper = np.flatnonzero(rows <= columns)
        self._upper = sparse.csc_matrix((upper + 1.0, (rows[upper], columns[upper])), (size, size))
        self._source = self._upper.data.astype(np.int64) - 1
        self._solver: Any = None
        self._places = rows.astype(np.int32), columns.astype(np.int32)
        self._in_factor = np.zeros(0, np.int32)

    def factor(self, values: Floats, information: Floats | None) -> bool:
        values.take(self._source, out=self._upper.data, mode="clip")
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except RuntimeError:  # a zero pivot
            return False
        return True

    def solve(self, right: Floats) -> Floats:
        return self._solver.solve(right)

    def inverse(self) -> Floats:
        lower, pivots, order = self._solver.factors()
        lower.sort_indices()
        size, indptr, rows = (
            len(pivots),
            lower.indptr.astype(np.int64),
            lower.indices.astype(np.int64),
        )
        if not len(self._in_factor):
            rank = np.argsort(order)
            keys = np.repeat(np.arange(size) * size, np.diff(indptr)) + rows
            first, second = rank[self._places[0]], rank[self._places[1]]
            found = size + keys.searchsorted(
                np.minimum(first, second) * size + np.maximum(first, second)
            )
            self._in_factor = np.where(first == second, first, found).astype(np.int32)
        entries = np.concatenate([1 / pivots, np.zeros(len(rows))])
        scratch = np.full(size, -1)
        kernels.invert_subset(indptr, rows, lower.data, entries[size:], entries[:size], scratch)
        return entries[self._in_factor]


class DenseChain:
    """Cholesky factors of a block tridiagonal matrix. Only upper triangles are kept."""

    def __init__(self, size: int, block: int, rows: Ints, columns: Ints) -> None:
        self._shape = size // block, 2 * block, block
        link, row = np.divmod(rows, block)
        self._target = np.ravel_multi_index((link, columns - link * block, row), self._shape)
        self._factors: list[Floats] = []
        self._couplings: list[Floats] = []
        self.last_information = np.zeros((0, 0))  # of the last block, the others marginalised

    def factor(self, values: Floats, information: Floats | None) -> bool:
        storage, n = np.zeros(self._shape), self._shape[2]
        storage.ravel()[self._target] = values
        self._factors, self._couplings = [], []
        for index, link in enumerate(storage):
            own, last = link[:n].T, index == len(storage) - 1
            if index:
                own = blas.dsyrk(-1.0, self._couplings[-1], 1.0, own, trans=1, overwrite_c=1)
            elif information is not None:
                own += information
            self.last_information = own
            upper, failed = lapack.dpotrf(own, clean=0, overwrite_a=not last)
            if failed:
                return False
            self._factors.append(upper)
            if not last:
                self._couplings.append(blas.dtrsm(1.0, upper, link[n:].T, trans_a=1, overwrite_b=1))
        return True

    def solve(self, right: Floats) -> Floats:
        x = right.reshape(len(self._factors), -1).copy()
        for s, upper in enumerate(self._factors):
            if s:
                x[s] -= x[s - 1] @ self._couplings[s - 1]
            x[s] = blas.dtrsv(upper, x[s], trans=1)
        for s in reversed(range(len(x))):
            if s < len(self._couplings):
                x[s] -= self._couplings[s] @ x[s + 1]
            x[s] = blas.dtrsv(self._factors[s], x[s])
        return x.ravel()

    def inverse(self) -> Floats:
        storage, n = np.empty(self._shape), self._shape[2]
        for s in reversed(range(len(storage))):
            own = np.triu(lapack.dpotri(self._factors[s])[0])
            own += np.triu(own, 1).T
            if s < len(self._couplings):
                gain = blas.dtrsm(1.0, self._factors[s], self._couplings[s])
                storage[s, n:] = -storage[s + 1, :n] @ gain.T
                own -= gain @ storage[s, n:]
            storage[s, :n] = own
        return storage.ravel()[self._target]
