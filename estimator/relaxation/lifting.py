"""Readings as linear functions of V.

Each row reads Re[(a·v) conj(b·v)]. Magnitudes are squared to take that form. A phasor is linear
in v, so it needs the bordered form, where v gets one more entry that is 1. An angle without its
magnitude has no such form and is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimator.fitting import kernels
from estimator.fitting.readings import Readings
from estimator.fitting.terms import Pattern
from grid.arrays import Complexes, Floats, Ints

ROOT2 = np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Entries:
    """Orthonormal real coordinates of some entries of a Hermitian matrix.

    They are the whole diagonal, then √2·Re and then √2·Im of the entries (i, j), where i < j.
    """

    size: int
    i: Ints
    j: Ints

    def __len__(self) -> int:
        return self.size + 2 * len(self.i)

    def take(self, matrix: Complexes) -> Floats:
        upper = ROOT2 * matrix[self.i, self.j]
        return np.concatenate([matrix.diagonal().real, upper.real, upper.imag])

    def upper(self, x: Floats) -> Complexes:
        middle = self.size + len(self.i)
        return (x[self.size : middle] + 1j * x[middle:]) / ROOT2

    def matrix(self, x: Floats) -> Complexes:
        """The Hermitian matrix with these coordinates, and 0 elsewhere: the adjoint of `take`."""
        matrix, upper = np.diag(x[: self.size] + 0j), self.upper(x)
        matrix[self.i, self.j], matrix[self.j, self.i] = upper, upper.conj()
        return matrix


@dataclass(frozen=True, eq=False)
class Lifted:
    """The cost Σ w (z − A·V)², where a row of A·V is Tr(H^ℓ V), with H^ℓ = ½(bᴴa + aᴴb)."""

    n_bus: int
    size: int  # one more where it is bordered
    pattern: Pattern
    a: Complexes
    b: Complexes
    z: Floats
    weight: Floats

    @cached_property
    def operator(self) -> tuple[Entries, sparse.csr_array]:
        """The entries of V that rows touch, and the matrix from their coordinates to the rows."""
        numbered = Pattern(self.pattern.indptr, np.arange(len(self.a)))
        first, second = numbered.pairs()
        forth, back = self.a[first] * self.b[second].conj(), self.a[second] * self.b[first].conj()
        used = (forth != 0) | (back != 0)
        first, second, forth, back = first[used], second[used], forth[used], back[used]
        row = self.pattern.rows[first]
        i, j = self.pattern.columns[first], self.pattern.columns[second]
        off = i != j
        keys, slot = np.unique(i[off] * self.size + j[off], return_inverse=True)
        entries = Entries(self.size, keys // self.size, keys % self.size)
        values = [
            forth.real[~off],
            (forth + back).real[off] / ROOT2,
            (back - forth).imag[off] / ROOT2,
        ]
        rows = np.concatenate([row[~off], row[off], row[off]])
        columns = np.concatenate([i[~off], self.size + slot, self.size + len(keys) + slot])
        shape = len(self.z), len(entries)
        return entries, sparse.csr_array((np.concatenate(values), (rows, columns)), shape)

    def cost(self, matrix: Complexes) -> float:
        """Σ w (z − A·V)²."""
        entries, operator = self.operator
        return float(self.weight @ (self.z - operator @ entries.take(matrix)) ** 2)

    def voltage(self, lifted: Complexes) -> Complexes:
        """v from a vector of this size: the border's angle, if there is one, is 0."""
        return lifted[: self.n_bus] * np.exp(-1j * np.angle(lifted[self.n_bus :].sum()))

    def bordered(self, v: Complexes) -> Complexes:
        return np.concatenate([v, np.ones(self.size - self.n_bus)])


def lift(
    scans: Sequence[Readings], products: Sequence[Complexes] = (), uniform: float | None = None
) -> Lifted:
    """A window in terms of its first state. `products[s]` takes that to the state of scan s + 1.

    With `uniform`, every reading has that weight, as in the paper.
    """
    n = len(scans[0].network.live)
    parts = [_rows(scan, f, uniform) for scan, f in zip(scans, [None, *products], strict=True)]
    bordered = any((part[1] == n).any() for part in parts)
    if bordered:
        one, firm = np.ones(1), max(part[5].max() for part in parts)
        parts.append((np.ones(1, int), np.array([n]), one + 0j, one + 0j, one, one * 100 * firm))
    counts, columns, a, b, z, weight = (np.concatenate(p) for p in zip(*parts, strict=True))
    pattern = Pattern(np.concatenate([[0], np.cumsum(counts)]), columns)
    return Lifted(n, n + bordered, pattern, a, b, z, weight)


def _rows(
    scan: Readings, f: Complexes | None, uniform: float | None
) -> tuple[Ints, Ints, Complexes, Complexes, Floats, Floats]:
    model, (indptr, columns) = scan.network.model, scan.network.pattern
    n, a, b = model.case.n_bus, model.a.data, model.b.data
    if f is not None and f.ndim == 2:
        a, b = (model.a @ f).ravel(), (model.b @ f).ravel()
        indptr, columns = np.arange(len(indptr)) * n, np.tile(np.arange(n), len(indptr) - 1)
    elif f is not None:
        a, b = a * f[columns], b * f[columns]
    counts = np.diff(indptr)
    if (linear := scan.form == kernels.LINEAR).any():
        within, ends = np.repeat(linear, counts), indptr[1:][linear]
        a = np.insert(np.where(within, np.repeat(scan.rotation, counts) * b, a), ends, 0)
        b = np.insert(np.where(within, 0, b), ends, 1)
        columns, counts = np.insert(columns, ends, n), counts + linear

    squared = scan.form == kernels.MAGNITUDE
    weight = np.where(scan.form == kernels.ANGLE, 0, scan.weight)
    if uniform is None:  # the variance of z² is 4z²σ² + 2σ⁴
        weight = np.where(squared, weight**2 / (4 * scan.z**2 * weight + 2), weight)
    else:
        weight = uniform * (weight > 0)
    return counts, columns, a, b, np.where(squared, scan.z**2, scan.z), weight
