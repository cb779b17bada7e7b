"""The compiled loops over a Jacobian's rows. They fill values into patterns analysed once."""

from functools import cache

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.compiling import compiled, index

QUADRATIC, MAGNITUDE, ANGLE, LINEAR = range(4)


@compiled
def linearise(
    indptr: Ints,
    columns: Ints,
    a: Complexes,
    b: Complexes,
    form: Ints,
    rotation: Complexes,
    v: Complexes,
    value: Floats,
    jacobian: Complexes,
) -> None:
    """h(v) and its Jacobian.

    By `form`, a row is Re[(a·v) conj(b·v)], |b·v|, arg(rotation·b·v) or Re(rotation·b·v).
    """
    for row in range(len(form)):
        av = bv = on_a = on_b = 0j
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            av += a[k] * v[index(columns[k])]
            bv += b[k] * v[index(columns[k])]
        squared = bv.real * bv.real + bv.imag * bv.imag
        if form[row] == QUADRATIC:
            value[row], on_a, on_b = av.real * bv.real + av.imag * bv.imag, bv, av
        elif form[row] == LINEAR:
            value[row], on_b = (rotation[row] * bv).real, rotation[row].conjugate()
        elif squared < 1e-24:
            value[row] = 0.0
        elif form[row] == MAGNITUDE:
            value[row] = np.sqrt(squared)
            on_b = bv * (1 / value[row])
        else:
            rotated = rotation[row] * bv
            value[row], on_b = np.arctan2(rotated.imag, rotated.real), 1j * bv * (1 / squared)
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            jacobian[k] = on_a * a[k].conjugate() + on_b * b[k].conjugate()


@compiled
def add_gain(
    indptr: Ints, jacobian: Complexes, weight: Floats, slots: Ints, blocks: Floats
) -> None:
    """Adds HᵀWH to its 2×2 blocks. `slots` names the block of each pair within each row."""
    pair = 0
    for row in range(len(weight)):
        first, last = index(indptr[row]), index(indptr[row + 1])
        if weight[row] == 0:
            entries = indptr[row + 1] - indptr[row]
            pair += entries * (entries + 1) // 2
            continue
        for i in range(first, last):
            re, im = weight[row] * jacobian[i].real, weight[row] * jacobian[i].imag
            for j in range(i, last):
                slot = index(slots[pair])
                blocks[slot, 0] += re * jacobian[j].real
                blocks[slot, 1] += re * jacobian[j].imag
                blocks[slot, 2] += im * jacobian[j].real
                blocks[slot, 3] += im * jacobian[j].imag
                pair += 1


@compiled
def add_gradient(
    indptr: Ints, columns: Ints, jacobian: Complexes, weighted_residual: Floats, gradient: Complexes
) -> None:
    """Adds Hᵀ·W·r."""
    for row in range(len(weighted_residual)):
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            gradient[index(columns[k])] += weighted_residual[row] * jacobian[k]


@compiled
def add_variance(
    indptr: Ints, jacobian: Complexes, slots: Ints, blocks: Floats, variance: Floats
) -> None:
    """Adds the diagonal of H·Σ·Hᵀ, with Σ in the 2×2 blocks that `add_gain` fills."""
    pair = 0
    for row in range(len(variance)):
        last = index(indptr[row + 1])
        for i in range(index(indptr[row]), last):
            for j in range(i, last):
                slot = index(slots[pair])
                re = blocks[slot, 0] * jacobian[j].real + blocks[slot, 1] * jacobian[j].imag
                im = blocks[slot, 2] * jacobian[j].real + blocks[slot, 3] * jacobian[j].imag
                variance[row] += (1 if i == j else 2) * (
                    jacobian[i].real * re + jacobian[i].imag * im
                )
                pair += 1


@compiled
def multiply(
    indptr: Ints, columns: Ints, jacobian: Complexes, dv: Complexes, product: Floats
) -> None:
    """H·dv."""
    for row in range(len(product)):
        total = 0.0
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            change = dv[index(columns[k])]
            total += jacobian[k].real * change.real + jacobian[k].imag * change.imag
        product[row] = total


@compiled
def log_linear(
    indptr: Ints,
    columns: Ints,
    jacobian: Complexes,
    mean: Complexes,
    v: Complexes,
    value: Floats,
    carried: Complexes,
) -> None:
    """H·(mean·log(ratio)), and the Jacobian H·diag(ratio), where ratio = mean / v."""
    ratio, offset = np.empty_like(v), np.empty_like(v)
    for i in range(len(v)):
        squared = v[i].real * v[i].real + v[i].imag * v[i].imag
        quotient = ratio[i] = mean[i] * v[i].conjugate() * (1 / squared) if squared else 1 + 0j
        size = 0.5 * np.log(quotient.real * quotient.real + quotient.imag * quotient.imag)
        offset[i] = mean[i] * complex(size, np.arctan2(quotient.imag, quotient.real))
    for row in range(len(value)):
        for k in range(index(indptr[row]), index(indptr[row + 1])):
            value[row] += (jacobian[k].conjugate() * offset[index(columns[k])]).real
            carried[k] = jacobian[k] * ratio[index(columns[k])].conjugate()


@compiled
def move(v: Complexes, step: Complexes, moved: Complexes) -> None:
    """Takes each step in polar form, unless it is large beside its voltage."""
    for i in range(len(v)):
        squared = v[i].real * v[i].real + v[i].imag * v[i].imag
        if step[i].real * step[i].real + step[i].imag * step[i].imag >= 4 * squared:
            moved[i] = v[i] + step[i]
        else:
            relative = step[i] * v[i].conjugate() * (1 / squared)
            rotation = complex(np.cos(relative.imag), np.sin(relative.imag))
            moved[i] = v[i] * (1 + relative.real) * rotation


@cache
def warm() -> None:
    """Compiles or loads the kernels now, so that no scan waits for them."""
    ints, floats, complexes = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, complex)
    linearise(ints, ints, complexes, complexes, ints, complexes, complexes, floats, complexes)
    add_gain(ints, complexes, floats, ints, np.zeros((0, 4)))
    add_gradient(ints, ints, complexes, floats, complexes)
    add_variance(ints, complexes, ints, np.zeros((0, 4)), floats)
    multiply(ints, ints, complexes, complexes, floats)
    log_linear(ints, ints, complexes, complexes, complexes, floats, complexes)
    move(complexes, complexes, complexes)
