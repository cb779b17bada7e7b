"""The normal equations JᵀWJ·step = JᵀW·r, on a pattern that is analysed once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimator.errors import NotFinite
from estimator.fitting import kernels
from estimator.fitting.matrices import DenseChain, SparseMatrix
from grid.arrays import Complexes, Floats, Ints

# Added to the matrix alone, so it moves no minimum: it holds what no row determines.
_RELATIVE_DAMPING, _LEAST_DAMPING = 1e-14, 1e-12


class Pattern(NamedTuple):
    """The nodes that each row touches, rising within a row."""

    indptr: Ints
    columns: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Pattern":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))

    def shifted(self, nodes: int) -> "Pattern":
        return Pattern(self.indptr, self.columns + nodes)

    @property
    def rows(self) -> Ints:
        """By entry."""
        return np.repeat(np.arange(len(self.indptr) - 1), np.diff(self.indptr))

    def pairs(self) -> tuple[Ints, Ints]:
        """The nodes of every pair i ≤ j of entries within a row, in the kernel's order."""
        entries = np.arange(len(self.columns))
        partners = self.indptr[1:][self.rows] - entries
        first = np.repeat(entries, partners)
        second = first + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
        return self.columns[first], self.columns[second]


@dataclass
class Terms:
    """Weighted rows, linearised: their cost is Σ weight·(residual − Re(conj(slope)·dv))²."""

    residual: Floats
    slope: Complexes
    weight: Floats

    def __post_init__(self) -> None:
        self.force: Floats = self.weight * self.residual
        self.cost = float(self.force @ self.residual)


Groups = Sequence[tuple[int, Terms]]  # each with the position of its pattern


class NormalEquations:
    """With `dense_block`, the nodes form a chain of dense blocks of that many."""

    def __init__(self, nodes: int, patterns: list[Pattern], dense_block: int | None = None) -> None:
        self._nodes, self._patterns = nodes, patterns
        keys = [np.arange(nodes) * (nodes + 1)]
        keys += [second * nodes + first for first, second in map(Pattern.pairs, patterns)]
        unique, slots = np.unique(np.concatenate(keys), return_inverse=True)
        self._diagonal, *self._slots = np.split(slots, np.cumsum([len(k) for k in keys[:-1]]))
        self._blocks = np.zeros((len(unique), 4))
        self._weights: list[tuple[int, Floats]] = []
        rows: Ints = 2 * (unique % nodes)[:, None] + np.array([0, 0, 1, 1])
        columns: Ints = 2 * (unique // nodes)[:, None] + np.array([0, 1, 0, 1])
        self.matrix: DenseChain | SparseMatrix
        if dense_block is None:
            self.matrix = SparseMatrix(2 * nodes, rows.ravel(), columns.ravel())
        else:
            self.matrix = DenseChain(2 * nodes, 2 * dense_block, rows.ravel(), columns.ravel())

    def pull(self, groups: Groups) -> Complexes:
        """JᵀW·r."""
        pull = np.zeros(self._nodes, complex)
        for index, terms in groups:
            kernels.add_pull(*self._patterns[index], terms.slope, terms.force, pull)
        return pull

    def factor(self, groups: Groups, information: Floats | None = None, damping: float = 0) -> None:
        """`information` is a dense prior's, on the first block."""
        blocks, diagonal = self._blocks, self._diagonal
        blocks.fill(0)
        self._weights = [(index, terms.weight) for index, terms in groups]
        for index, terms in groups:
            indptr = self._patterns[index].indptr
            kernels.add_gain(indptr, terms.slope, terms.weight, self._slots[index], blocks)
        size = blocks.ravel()[4 * diagonal] + blocks.ravel()[4 * diagonal + 3]
        if information is not None:
            size[: len(information) // 2] += information.diagonal().reshape(-1, 2).sum(axis=1)
        if np.isfinite(size.max()):
            for boost in (1, 1e2, 1e4, 1e7, 1e10):
                extra = boost * (_RELATIVE_DAMPING * size + _LEAST_DAMPING) + damping * size
                blocks.ravel()[4 * diagonal] += extra
                blocks.ravel()[4 * diagonal + 3] += extra
                if self.matrix.factor(blocks.ravel(), information):
                    return
        self._weights = []
        raise NotFinite

    def weighs_like(self, groups: Groups) -> bool:
        """Whether the latest factor had these groups, pins aside, each weight within a tenth."""
        known = self._weights[:-1]
        return [index for index, _ in known] == [index for index, _ in groups] and all(
            old is terms.weight or (np.abs(terms.weight - old) <= 0.1 * old).all()
            for (_, old), (_, terms) in zip(known, groups, strict=True)
        )

    def solve(self, pull: Complexes) -> Complexes:
        return self.matrix.solve(pull.view(float)).view(complex)

    def variances(self, groups: Groups) -> list[Floats]:
        """By group and row, that of the fitted value: the diagonal of J·(JᵀWJ)⁻¹·Jᵀ."""
        inverse = self.matrix.inverse().reshape(-1, 4)
        found = [np.zeros(len(terms.weight)) for _, terms in groups]
        for (index, terms), variance in zip(groups, found, strict=True):
            indptr = self._patterns[index].indptr
            kernels.add_variance(indptr, terms.slope, self._slots[index], inverse, variance)
        return found

    def response(self, index: int, slope: Complexes, force: Floats) -> Floats:
        (indptr, columns), pull = self._patterns[index], np.zeros(self._nodes, complex)
        kernels.add_pull(indptr, columns, slope, force, pull)
        return np.add.reduceat((slope.conj() * self.solve(pull)[columns]).real, indptr[:-1])
