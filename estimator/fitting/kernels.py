"""The compiled loops. They fill values into patterns that were analysed once."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from grid.arrays import Complexes, Floats, Ints

QUADRATIC, MAGNITUDE, ANGLE, LINEAR = range(4)
index = np.uint64  # spares each access the check for a negative index


def _compiled(function: Callable[..., None]) -> Any:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # there is no folder to cache in
        return numba.njit(nogil=True, error_model="numpy")(function)


@_compiled
def linearise(
    indptr: Ints,
    columns: Ints,
    a: Complexes,
    b: Complexes,
    form: Ints,
    turn: Complexes,
    v: Complexes,
    value: Floats,
    slope: Complexes,
) -> None:
    """Re[(a·v) conj(b·v)], |b·v|, arg(turn·b·v) or Re(turn·b·v) by row, with its slope."""
    for row in range(len(form)):
        av = bv = on_a = on_b = 0j
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            av += a[k] * v[index(columns[k])]
            bv += b[k] * v[index(columns[k])]
        squared = bv.real * bv.real + bv.imag * bv.imag
        if form[row] == QUADRATIC:
            value[row], on_a, on_b = av.real * bv.real + av.imag * bv.imag, bv, av
        elif form[row] == LINEAR:
            value[row], on_b = (turn[row] * bv).real, turn[row].conjugate()
        elif squared < 1e-24:
            value[row] = 0.0
        elif form[row] == MAGNITUDE:
            value[row] = np.sqrt(squared)
            on_b = bv * (1 / value[row])
        else:
            turned = turn[row] * bv
            value[row], on_b = np.arctan2(turned.imag, turned.real), 1j * bv * (1 / squared)
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            slope[k] = on_a * a[k].conjugate() + on_b * b[k].conjugate()


@_compiled
def add_gain(indptr: Ints, slope: Complexes, weight: Floats, slots: Ints, blocks: Floats) -> None:
    """Adds JᵀWJ to its 2×2 blocks. `slots` names the block of each pair within each row."""
    pair = 0
    for row in range(len(weight)):
        first, last = index(indptr[row]), index(indptr[row + 1])
        if weight[row] == 0:
            entries = indptr[row + 1] - indptr[row]
            pair += entries * (entries + 1) // 2
            continue
        for i in range(first, last):
            re, im = weight[row] * slope[i].real, weight[row] * slope[i].imag
            for j in range(i, last):
                slot = index(slots[pair])
                blocks[slot, 0] += re * slope[j].real
                blocks[slot, 1] += re * slope[j].imag
                blocks[slot, 2] += im * slope[j].real
                blocks[slot, 3] += im * slope[j].imag
                pair += 1


@_compiled
def add_pull(indptr: Ints, columns: Ints, slope: Complexes, force: Floats, pull: Complexes) -> None:
    """Adds Jᵀ·force."""
    for row in range(len(force)):
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            pull[index(columns[k])] += force[row] * slope[k]


@_compiled
def add_variance(
    indptr: Ints, slope: Complexes, slots: Ints, blocks: Floats, variance: Floats
) -> None:
    """Adds the diagonal of J·Σ·Jᵀ, with Σ in the 2×2 blocks that `add_gain` fills."""
    pair = 0
    for row in range(len(variance)):
        last = index(indptr[row + 1])
        for i in range(index(indptr[row]), last):
            for j in range(i, last):
                slot = index(slots[pair])
                re = blocks[slot, 0] * slope[j].real + blocks[slot, 1] * slope[j].imag
                im = blocks[slot, 2] * slope[j].real + blocks[slot, 3] * slope[j].imag
                variance[row] += (1 if i == j else 2) * (slope[i].real * re + slope[i].imag * im)
                pair += 1


@_compiled
def invert_subset(
    indptr: Ints, rows: Ints, lower: Floats, below: Floats, diagonal: Floats, place: Ints
) -> None:
    """Takahashi's recurrence: the inverse of (I + L)·D·(I + L)ᵀ, on the pattern of L alone.

    `below` starts as 0, `diagonal` as 1/D, and the scratch array `place` as −1.
    """
    for column in range(len(diagonal) - 1, -1, -1):
        first, last = indptr[column], indptr[column + 1]
        for k in range(first, last):
            place[rows[k]] = k
        for k in range(first, last):
            total = diagonal[rows[k]] * lower[k]
            for entry in range(index(indptr[rows[k]]), index(indptr[rows[k] + 1])):
                other = place[index(rows[entry])]
                if other >= 0:
                    total += below[entry] * lower[index(other)]
                    below[index(other)] -= below[entry] * lower[k]
            below[k] -= total
        for k in range(first, last):
            diagonal[column] -= lower[k] * below[k]
            place[rows[k]] = -1


@_compiled
def carry(
    indptr: Ints,
    columns: Ints,
    slope: Complexes,
    mean: Complexes,
    v: Complexes,
    value: Floats,
    carried: Complexes,
) -> None:
    """J·(mean·log(ratio)), and the slopes of J·diag(ratio), where ratio = mean / v."""
    ratio, offset = np.empty_like(v), np.empty_like(v)
    for i in range(len(v)):
        squared = v[i].real * v[i].real + v[i].imag * v[i].imag
        own = ratio[i] = mean[i] * v[i].conjugate() * (1 / squared) if squared else 1 + 0j
        size = 0.5 * np.log(own.real * own.real + own.imag * own.imag)
        offset[i] = mean[i] * complex(size, np.arctan2(own.imag, own.real))
    for row in range(len(value)):
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            value[row] += (slope[k].conjugate() * offset[index(columns[k])]).real
            carried[k] = slope[k] * ratio[index(columns[k])].conjugate()


@_compiled
def move(v: Complexes, step: Complexes, moved: Complexes) -> None:
    """Takes each step in polar form, unless it is large beside its voltage."""
    for i in range(len(v)):
        squared = v[i].real * v[i].real + v[i].imag * v[i].imag
        if step[i].real * step[i].real + step[i].imag * step[i].imag >= 4 * squared:
            moved[i] = v[i] + step[i]
        else:
            relative = step[i] * v[i].conjugate() * (1 / squared)
            turn = complex(np.cos(relative.imag), np.sin(relative.imag))
            moved[i] = v[i] * (1 + relative.real) * turn


@cache
def warm() -> None:
    """Compiles or loads the kernels now, so that no scan waits for them."""
    ints, floats, complexes = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, complex)
    linearise(ints, ints, complexes, complexes, ints, complexes, complexes, floats, complexes)
    add_gain(ints, complexes, floats, ints, np.zeros((0, 4)))
    add_pull(ints, ints, complexes, floats, complexes)
    carry(ints, ints, complexes, complexes, complexes, floats, complexes)
    move(complexes, complexes, complexes)


@cache
def warm_variances() -> None:
    """The same for the kernels that only detection needs."""
    ints, floats = np.zeros(0, np.int64), np.zeros(0)
    add_variance(ints, np.zeros(0, complex), ints, np.zeros((0, 4)), floats)
    invert_subset(ints, ints, floats, floats, floats, ints)
