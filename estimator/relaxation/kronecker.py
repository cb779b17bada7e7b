"""The matrix of the map  L(E) = Σₜ (Pₜ·E·Nₜ + Nₜ·E·Pₜ)  on the entries that the meters touch.

The Newton equations of both native methods hold such a map, with Hermitian Pₜ and Nₜ. Since

    L(e_p e_qᵀ)[i, j] = Σₜ Pₜ[i, p]·conj(Nₜ[j, q]) + Nₜ[i, p]·conj(Pₜ[j, q]),

an element of its matrix costs a few products, whatever the size of the grid.
"""

import numpy as np

from estimator.relaxation.lifting import ROOT2, Entries
from grid.arrays import Complexes, Floats, Ints
from grid.compiling import compiled, index


def kronecker_matrix(entries: Entries, left: Complexes, right: Complexes) -> Floats:
    """In the coordinates of `entries`. Pₜ is left[:, :, t] and Nₜ is right[:, :, t]."""
    matrix = np.empty((len(entries),) * 2)
    _fill(entries.i, entries.j, np.ascontiguousarray(left), np.ascontiguousarray(right), matrix)
    return matrix


@compiled
def _fill(first: Ints, second: Ints, left: Complexes, right: Complexes, matrix: Floats) -> None:
    n, terms, pairs = index(left.shape[0]), index(left.shape[2]), index(len(first))
    for i in range(n):
        for p in range(n):
            total = 0.0
            for t in range(terms):
                total += (left[i, p, t] * right[i, p, t].conjugate()).real
            matrix[i, p] = 2 * total
    for e in range(pairs):
        i, j, re, im = index(first[e]), index(second[e]), n + e, n + pairs + e
        for p in range(n):
            forth = 0j
            for t in range(terms):
                forth += left[i, p, t] * right[j, p, t].conjugate()
                forth += right[i, p, t] * left[j, p, t].conjugate()
            matrix[re, p] = matrix[p, re] = ROOT2 * forth.real
            matrix[im, p] = matrix[p, im] = ROOT2 * forth.imag
        for f in range(e + index(1)):
            p, q, other_re, other_im = index(first[f]), index(second[f]), n + f, n + pairs + f
            forth = back = 0j
            for t in range(terms):
                forth += (
                    left[i, p, t] * right[j, q, t].conjugate()
                    + right[i, p, t] * left[j, q, t].conjugate()
                )
                back += (
                    left[i, q, t] * right[j, p, t].conjugate()
                    + right[i, q, t] * left[j, p, t].conjugate()
                )
            matrix[re, other_re] = matrix[other_re, re] = forth.real + back.real
            matrix[im, other_re] = matrix[other_re, im] = forth.imag + back.imag
            matrix[re, other_im] = matrix[other_im, re] = back.imag - forth.imag
            matrix[im, other_im] = matrix[other_im, im] = forth.real - back.real
