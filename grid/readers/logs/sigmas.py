"""The σ of a meter for which none is given."""

import math
from collections.abc import Sequence

import numpy as np

from grid.arrays import Floats

_FIXED = {"vm": 0.005, "vm2": 0.01, "va": math.radians(0.2), "ia": math.radians(0.5)}
_SHARE = 0.01
_IF_ALL_READ_ZERO = 0.001  # per-unit

RULE = (
    "0.005 pu for a voltage, 0.2° for its angle, 0.5° for a current's, and for a power or current "
    "1% of its usual reading or of the median meter's, whichever is larger"
)


def default_sigmas(kinds: Sequence[str], values: Floats) -> Floats:
    """By meter, from `values` by scan and meter."""
    sizes = np.zeros(len(kinds))
    for index, kind in enumerate(kinds):
        if kind not in _FIXED and len(read := values[~np.isnan(values[:, index]), index]):
            sizes[index] = np.median(np.abs(read))
    usual = np.median(sizes[sizes > 0]) if sizes.any() else _IF_ALL_READ_ZERO / _SHARE
    pairs = zip(kinds, (_SHARE * np.maximum(sizes, usual)).tolist(), strict=True)
    return np.array([_FIXED.get(kind, sigma) for kind, sigma in pairs])
