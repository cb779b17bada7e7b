"""The matrix F of v[k+1] = F v[k], held as a vector where it is diagonal."""

import reprlib
from collections.abc import Iterable
from itertools import accumulate

import numpy as np
from scipy import sparse

from grid.arrays import Complexes
from grid.errors import InputError


def as_complex(value: object, what: str) -> Complexes:
    """Numbers in any nesting. TOML has no complex type, so text such as "0.9+0.1j" counts too."""
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)  # type: ignore[attr-defined]
        if array.dtype.kind not in "iufcU":
            raise TypeError
        array = array.astype(complex)
    except (TypeError, ValueError):
        raise InputError(f"found {reprlib.repr(value)}; it should be {what}") from None
    if not np.isfinite(array).all():
        raise InputError("it holds a value that is not a finite number")
    return array


def as_transition(value: object, n_bus: int) -> Complexes:
    what = f"a number, a diagonal of {n_bus} or a matrix of {n_bus}×{n_bus}, one entry for each bus"
    f = as_complex(value, what)
    if f.shape not in ((), (n_bus,), (n_bus, n_bus)):
        raise InputError(f"F has size {'×'.join(map(str, f.shape))}; it should be {what}")
    if f.ndim == 2 and np.count_nonzero(f) > np.count_nonzero(f.diagonal()):
        return f
    return np.broadcast_to(f.diagonal() if f.ndim == 2 else f, n_bus).copy()


def advance(f: Complexes, v: Complexes) -> Complexes:
    return f @ v if f.ndim == 2 else f * v


def as_matrix(f: Complexes) -> Complexes:
    return f if f.ndim == 2 else np.diag(f)


def compose(later: Complexes, earlier: Complexes) -> Complexes:
    if later.ndim == earlier.ndim == 1:
        return later * earlier
    return as_matrix(later) @ as_matrix(earlier)


def products_of(transitions: Iterable[Complexes]) -> list[Complexes]:
    """F₀, F₁F₀, F₂F₁F₀ and so on."""
    return list(accumulate(transitions, lambda product, f: compose(f, product)))
