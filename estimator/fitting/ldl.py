"""Sparse LDLᵀ factors of a positive definite matrix of 2×2 blocks, one to a pair of buses.

Working by blocks needs a quarter of the indices of a scalar code, and is about twice as fast as
QDLDL, whose factors also cannot be kept while the next are made. QDLDL supplies only the ordering
and the pattern of L.

A block is four floats, row by row. A factor's `pivots` hold, for each diagonal block, the l, d₀
and d₁ of [1 0; l 1]·diag(d₀, d₁)·[1 l; 0 1].
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import qdldl
from scipy import sparse

from grid.arrays import Bools, Floats, Ints
from grid.compiling import compiled, index


class Elimination:
    """The symbolic analysis of blocks at these `rows` and `columns`, with rows ≤ columns."""

    def __init__(self, nodes: int, rows: Ints, columns: Ints) -> None:
        dominant = np.where(rows == columns, 2.0 * nodes, -1.0)
        graph = sparse.csc_matrix((dominant, (rows, columns)), (nodes, nodes))
        lower, _, order = qdldl.Solver(graph, upper=True).factors()
        lower.sort_indices()
        self.order = order.astype(np.int64)
        self.indptr, self.rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        column = np.repeat(np.arange(nodes), np.diff(self.indptr))
        in_row_order = np.argsort(self.rows, kind="stable")
        row_indptr = np.concatenate([[0], np.cumsum(np.bincount(self.rows, minlength=nodes))])
        self.by_row = row_indptr, in_row_order, column[in_row_order]

        # The blocks below the diagonal are stored first, then those on it.
        rank = np.argsort(self.order)
        first, second = rank[rows], rank[columns]
        key = np.minimum(first, second) * nodes + np.maximum(first, second)
        below = (column * nodes + self.rows).searchsorted(key)
        self.target = np.where(first == second, len(column) + first, below)
        self.transposed = first < second

    def factor(self, blocks: Floats, information: Floats | None = None) -> "SparseFactor | None":
        """None unless the matrix is positive definite. A dense prior has no place here."""
        assert information is None
        lower = np.zeros((len(self.rows) + len(self.order), 4))
        copy_blocks(blocks, np.arange(len(blocks)), lower, self.target, self.transposed)
        definite = factorise(self.indptr, self.rows, *self.by_row, lower)
        return SparseFactor(self, *np.split(lower, [len(self.rows)])) if definite else None


@dataclass(frozen=True, eq=False)
class SparseFactor:
    """L and D, by blocks."""

    elimination: Elimination
    lower: Floats
    pivots: Floats

    def solve(self, right: Floats) -> Floats:
        layout, x = self.elimination, np.empty_like(right)
        substitute(layout.indptr, layout.rows, layout.order, self.lower, self.pivots, right, x)
        return x

    def selected_inverse(self) -> Floats:
        """The inverse's blocks at the places where the matrix has one."""
        layout = self.elimination
        inverse = np.zeros((len(self.lower) + len(self.pivots), 4))
        takahashi(layout.indptr, layout.rows, self.lower, self.pivots, inverse)
        blocks = np.empty((len(layout.target), 4))
        copy_blocks(inverse, layout.target, blocks, np.arange(len(blocks)), layout.transposed)
        return blocks


@compiled
def copy_blocks(source: Floats, take: Ints, target: Floats, put: Ints, transposed: Bools) -> None:
    for k in range(len(take)):
        i, j, swap = index(take[k]), index(put[k]), index(transposed[k])
        target[j, 0], target[j, 3] = source[i, 0], source[i, 3]
        target[j, index(1) + swap], target[j, index(2) - swap] = source[i, 1], source[i, 2]


@compiled
def factorise(
    indptr: Ints, rows: Ints, row_indptr: Ints, row_entries: Ints, row_columns: Ints, m: Floats
) -> bool:
    """In place, column by column: Mᵢⱼ ← Mᵢⱼ − Σₖ Lᵢₖ·Dₖ·Lⱼₖᵀ, then divided by its pivot."""
    nodes, diagonal = len(indptr) - 1, index(len(rows))
    place = np.empty(nodes, np.uint64)
    for j in range(index(nodes)):
        first, last, pivot = index(indptr[j]), index(indptr[j + index(1)]), diagonal + j
        place[j] = pivot
        for p in range(first, last):
            place[index(rows[p])] = p
        for r in range(index(row_indptr[j]), index(row_indptr[j + index(1)])):
            at, k = index(row_entries[r]), index(row_columns[r])
            d0, d1 = m[diagonal + k, 1], m[diagonal + k, 2]
            t00, t01, t10, t11 = m[at, 0] * d0, m[at, 1] * d1, m[at, 2] * d0, m[at, 3] * d1
            for p in range(at, index(indptr[k + index(1)])):
                a, b, c, d = m[p, 0], m[p, 1], m[p, 2], m[p, 3]
                to = place[index(rows[p])]
                m[to, 0] -= a * t00 + b * t01
                m[to, 1] -= a * t10 + b * t11
                m[to, 2] -= c * t00 + d * t01
                m[to, 3] -= c * t10 + d * t11
        d0 = m[pivot, 0]
        ratio = m[pivot, 2] / d0
        d1 = m[pivot, 3] - ratio * m[pivot, 2]
        if not (d0 > 0 and d1 > 0):
            return False
        m[pivot, 0], m[pivot, 1], m[pivot, 2] = ratio, d0, d1
        over0, over1 = 1 / d0, 1 / d1
        for p in range(first, last):
            a, c = m[p, 0], m[p, 2]
            m[p, 0], m[p, 1] = a * over0, (m[p, 1] - a * ratio) * over1
            m[p, 2], m[p, 3] = c * over0, (m[p, 3] - c * ratio) * over1
    return True


@compiled
def substitute(
    indptr: Ints, rows: Ints, order: Ints, lower: Floats, pivots: Floats, right: Floats, x: Floats
) -> None:
    """x = L⁻ᵀ·D⁻¹·L⁻¹·right, with the nodes taken in `order`."""
    nodes = len(order)
    y = np.empty((nodes, 2))
    for j in range(nodes):
        y[j, 0], y[j, 1] = right[index(2 * order[j])], right[index(2 * order[j] + 1)]
    for j in range(nodes):
        y0 = y[j, 0]
        y1 = y[j, 1] - pivots[j, 0] * y0
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            i = index(rows[p])
            y[i, 0] -= lower[p, 0] * y0 + lower[p, 1] * y1
            y[i, 1] -= lower[p, 2] * y0 + lower[p, 3] * y1
        y[j, 0], y[j, 1] = y0 / pivots[j, 1], y1 / pivots[j, 2]
    for j in range(nodes - 1, -1, -1):
        y0, y1 = y[j, 0], y[j, 1]
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            i = index(rows[p])
            y0 -= lower[p, 0] * y[i, 0] + lower[p, 2] * y[i, 1]
            y1 -= lower[p, 1] * y[i, 0] + lower[p, 3] * y[i, 1]
        y0 -= pivots[j, 0] * y1
        y[j, 0], y[j, 1] = y0, y1
        x[index(2 * order[j])], x[index(2 * order[j] + 1)] = y0, y1


@compiled
def takahashi(indptr: Ints, rows: Ints, lower: Floats, pivots: Floats, z: Floats) -> None:
    """The inverse Z on the pattern of L alone, from the last column back. `z` starts as 0.

    With T the column of L for a pivot P taken whole: Zᵢⱼ = −Σₖ Zᵢₖ·Tₖⱼ, Zⱼⱼ = P⁻¹ − Σₖ Tₖⱼᵀ·Zₖⱼ.
    """
    nodes, diagonal = len(pivots), index(len(rows))
    t = np.empty((nodes, 4))
    for back in range(nodes):
        j = index(nodes - 1 - back)
        first, last = index(indptr[j]), index(indptr[j + index(1)])
        ratio, over0, over1 = pivots[j, 0], 1 / pivots[j, 1], 1 / pivots[j, 2]
        for p in range(first, last):
            t[p - first, 0], t[p - first, 1] = lower[p, 0] - ratio * lower[p, 1], lower[p, 1]
            t[p - first, 2], t[p - first, 3] = lower[p, 2] - ratio * lower[p, 3], lower[p, 3]
        p00, p01, p11 = over0 + ratio * ratio * over1, -ratio * over1, over1
        for p in range(first, last):
            k = index(rows[p])
            a, b, c, d = t[p - first, 0], t[p - first, 1], t[p - first, 2], t[p - first, 3]
            e, f, h = z[diagonal + k, 0], z[diagonal + k, 1], z[diagonal + k, 3]
            s00, s01, s10, s11 = e * a + f * c, e * b + f * d, f * a + h * c, f * b + h * d
            entry = index(indptr[k])
            for q in range(p + index(1), last):  # each later row of this column is in column k
                while rows[entry] < rows[q]:
                    entry += index(1)
                e, f, g, h = z[entry, 0], z[entry, 1], z[entry, 2], z[entry, 3]
                z[q, 0] -= e * a + f * c
                z[q, 1] -= e * b + f * d
                z[q, 2] -= g * a + h * c
                z[q, 3] -= g * b + h * d
                s00 += e * t[q - first, 0] + g * t[q - first, 2]
                s01 += e * t[q - first, 1] + g * t[q - first, 3]
                s10 += f * t[q - first, 0] + h * t[q - first, 2]
                s11 += f * t[q - first, 1] + h * t[q - first, 3]
            e, f, g, h = z[p, 0] - s00, z[p, 1] - s01, z[p, 2] - s10, z[p, 3] - s11
            z[p, 0], z[p, 1], z[p, 2], z[p, 3] = e, f, g, h
            p00, p01, p11 = p00 - a * e - c * g, p01 - a * f - c * h, p11 - b * f - d * h
        pivot = diagonal + j
        z[pivot, 0], z[pivot, 1], z[pivot, 2], z[pivot, 3] = p00, p01, p01, p11


@cache
def warm() -> None:
    """Compiles or loads the kernels now, so that no scan waits for them."""
    elimination = Elimination(2, np.array([0, 0, 1]), np.array([0, 1, 1]))
    factor = elimination.factor(np.array([[1.0, 0, 0, 1], [0, 0, 0, 0], [1, 0, 0, 1]]))
    assert factor is not None
    factor.solve(np.zeros(4))
    factor.selected_inverse()
