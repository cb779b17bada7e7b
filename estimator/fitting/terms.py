"""Weighted rows of a least-squares cost, linearised at a state."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from grid.arrays import Complexes, Floats, Ints


class Pattern(NamedTuple):
    """The sparsity of a Jacobian: the nodes that each row touches, rising within a row."""

    indptr: Ints
    columns: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Pattern":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))

    @classmethod
    def diagonal(cls, nodes: int) -> "Pattern":
        return cls(np.arange(nodes + 1), np.arange(nodes))

    def shifted(self, nodes: int) -> "Pattern":
        return Pattern(self.indptr, self.columns + nodes)

    @property
    def rows(self) -> Ints:
        """By entry."""
        return np.repeat(np.arange(len(self.indptr) - 1), np.diff(self.indptr))

    def pairs(self) -> tuple[Ints, Ints]:
        """The nodes of every pair i ≤ j of entries within a row, in the kernels' order."""
        entries = np.arange(len(self.columns))
        partners = self.indptr[1:][self.rows] - entries
        first = np.repeat(entries, partners)
        second = first + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
        return self.columns[first], self.columns[second]


class Place(NamedTuple):
    """Which pattern some rows have, and the state of the window at which it begins."""

    rows: Literal["meters", "process", "buses"]
    state: int = 0


METERS, PROCESS, BUSES = Place("meters"), Place("process"), Place("buses")


@dataclass
class Terms:
    """The cost (r − H·dv)ᵀ W (r − H·dv), with r = z − h(v) and a diagonal W."""

    place: Place
    residual: Floats
    jacobian: Complexes  # H, by entry of the pattern
    weight: Floats

    def __post_init__(self) -> None:
        self.weighted_residual: Floats = self.weight * self.residual
        self.cost = float(self.weighted_residual @ self.residual)
