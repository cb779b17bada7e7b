"""Scans that no state fits, because a whole kind of readings is in the wrong unit."""

import numpy as np

from estimator.fitting.inputs import injection_sizes
from estimator.fitting.readings import Network, Readings
from grid.arrays import Floats

_USUAL_VOLTAGES = 0.3, 3.0  # per-unit
_USUAL_POWERS = 15  # times the case's mean injection, for the upper quartile of the readings
_IMPOSSIBLE_SHARE, _IMPOSSIBLE_COUNT = 0.03, 3  # with more such readings, no fit is tried


class Capacity:
    """The most that each power or current meter could read: |h(v)| ≤ ‖b‖₁·max|v|²."""

    def __init__(self, network: Network) -> None:
        model = network.model
        bound = np.bincount(network.pattern.rows, np.abs(model.b.data))
        self._bound = np.where(
            np.isin(model.kind, ("p", "q", "im")) & network.active, bound, np.inf
        )
        self._vm, self._vm2, self._sigma = model.kind == "vm", model.kind == "vm2", model.sigma
        self._most = max(_IMPOSSIBLE_SHARE * np.isfinite(self._bound).sum(), _IMPOSSIBLE_COUNT)

    def is_exceeded(self, values: Floats) -> bool:
        """By so many readings that they cannot be single gross errors."""
        sizes = np.abs(values)
        if np.count_nonzero(sizes > self._bound) < self._most:
            return False
        squares = np.concatenate([sizes[self._vm] ** 2, sizes[self._vm2]])
        squares = squares[~np.isnan(squares)]
        largest = max(np.quantile(squares, 0.95), 1) if len(squares) else _USUAL_VOLTAGES[1]
        beyond = np.count_nonzero(sizes - 5 * self._sigma > 1.2 * largest * self._bound)
        return bool(beyond >= self._most)


def likely_unit_error(readings: Readings) -> str | None:
    """Only for a scan whose fit has failed, since an unusual state need not be a wrong one."""
    model, present = readings.network.model, readings.weight > 0
    case, sizes = model.case, np.abs(readings.values)
    voltages = present & (model.kind == "vm")
    if (
        voltages.any()
        and not _USUAL_VOLTAGES[0] < (vm := np.median(sizes[voltages])) < _USUAL_VOLTAGES[1]
    ):
        return f"voltages read about {vm:.4g} pu; is their unit {'kV or V' if vm > 1 else 'wrong'}?"
    usual = injection_sizes(case).mean()
    for kinds, what, units in ((("p", "q"), "powers", "MW or kW"), (("im",), "currents", "A")):
        rows = present & np.isin(model.kind, kinds) & (sizes > 0)
        if rows.any() and (size := np.quantile(sizes[rows], 0.75)) > _USUAL_POWERS * usual:
            return (
                f"{what} read about {size:.4g} pu, on a grid whose injections are about "
                f"{usual:.2g} pu of {case.base_mva:g} MVA; is their unit {units}?"
            )
    angles = sizes[present & model.is_angle]
    if len(angles) and np.mean(angles > 2 * np.pi) > 0.25:
        return f"angles read up to {angles.max():.4g} radians; is their unit degrees?"
    return None
