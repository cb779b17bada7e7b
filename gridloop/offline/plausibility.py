"""Refuses a log whose units or signs cannot be what they are taken for.

Bad-data detection finds the odd wrong meter. It cannot help where a whole kind is wrong.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from estimator.fitting.significance import passes_chi_square
from estimator.methods import make_estimator
from grid.arrays import Bools, Floats
from grid.case import BusType, Case
from grid.errors import InputError
from grid.meters import bus_indices
from grid.readers.logs.log import Log
from grid.residuals import Residuals
from grid.scan import Scan
from grid.units import engineering_unit, unit_scale

_VOLTAGES_PU = 0.3, 3.0
_SAMPLED_SCANS = 200
_CLEAR_SIGMAS = 3  # a reading's sign counts beyond this
_NEARLY_ALL = 0.9
_MUCH_BETTER = 20  # times less χ²
_ANYWAY = "--as-given takes them as they are"


def check_plausible(case: Case, log: Log) -> None:
    readings = _Readings(case, log)
    readings.check_voltages()
    readings.check_power_units()
    readings.check_signs()


class _Readings:
    def __init__(self, case: Case, log: Log) -> None:
        self._case, self._meters, self._unitless = case, log.meters, np.array(log.unitless)
        self._kind = np.array([meter.kind for meter in log.meters])
        self._sigma, self._bus = (
            np.array([m.sigma for m in log.meters]),
            bus_indices(case, log.meters),
        )
        self._at_bus = np.array([meter.branch is None for meter in log.meters])
        sampled = log.scans[:: len(log.scans) // _SAMPLED_SCANS + 1]
        self._values = np.array([scan.values for scan in sampled])
        self._fullest = max(sampled, key=lambda scan: np.count_nonzero(~np.isnan(scan.values)))
        self._as_given: float | None = None

    def check_voltages(self) -> None:
        """In every scan. A simulated grid may grow past any bound, but does not start there."""
        vm = self._kind == "vm"
        sizes = np.where(
            self._values[:, vm] > _CLEAR_SIGMAS * self._sigma[vm], self._values[:, vm], np.nan
        )
        if not len(sizes := sizes[~np.isnan(sizes).all(axis=1)]):
            return
        usual = np.nanmedian(sizes, axis=1)
        base_kv = self._case.buses.base_kv[self._bus[vm]]
        # On a grid of 0.4 kV, kilovolts look like a deep sag.
        like_kv = (np.abs(sizes - base_kv) < 0.15 * base_kv) & (base_kv < 0.75) & self._unitless[vm]
        outside = (usual < _VOLTAGES_PU[0]) | (usual > _VOLTAGES_PU[1])
        if outside.all() or like_kv.sum() > np.count_nonzero(~np.isnan(sizes)) / 2:
            if self._unitless[vm].any():
                mend = "give their unit, such as kV, in a column `unit`"
            else:
                mend = "check their unit, and that they are line to line"
            words = f"its voltages come to about {np.median(usual):.4g} pu, which no grid has"
            raise InputError(f"{words}; {mend}. {_ANYWAY}")

    def check_power_units(self) -> None:
        """Those without a unit are tried as MW, kW and A."""
        doubted = self._unitless & np.isin(self._kind, ("p", "q", "im"))
        if not doubted.any() or self._fits():
            return
        to_pu = np.ones(len(doubted))
        for index in np.flatnonzero(doubted).tolist():
            meter = self._meters[index]
            to_pu[index] = unit_scale(self._case, meter, engineering_unit(self._case, meter))
        powers = doubted & (self._kind != "im")
        trials = {"amperes": np.where(powers, 1, to_pu)}
        trials |= {"MW and Mvar": to_pu, "kW and kvar": to_pu * np.where(powers, 1e-3, 1)}
        for units, factor in trials.items():
            if np.sum(factor != 1) > 1 and self._is_much_better(factor):
                raise InputError(
                    f"its readings without a unit cannot be per-unit, but fit as {units}; "
                    f"give their unit in a column `unit`. {_ANYWAY}"
                )

    def check_signs(self) -> None:
        """Power flows into a load, so its injection is negative."""
        case, values = self._case, np.nan_to_num(self._values)
        injections = self._at_bus & np.isin(self._kind, ("p", "q"))
        clear = self._at_bus & (self._kind == "p") & (np.abs(values) > _CLEAR_SIGMAS * self._sigma)
        if clear.any(axis=0).sum() < 2:
            return
        sources = case.buses.type == BusType.REFERENCE
        sources[case.generators.bus[case.generators.running]] = True
        at_load: Bools = (~sources & (case.buses.load.real > 0))[self._bus]
        of_loads = clear & at_load
        all_positive = (
            of_loads.any(axis=0).sum() > 1 and np.mean(values[of_loads] > 0) >= _NEARLY_ALL
        )
        if not all_positive and self._fits():
            return
        flips = [np.where(own, -1.0, 1.0) for own in (injections, injections & ~sources[self._bus])]
        if all_positive:  # as on a sunny feeder, if the other readings bear it out
            wrong = self._cost() * _MUCH_BETTER**0.5 + _CLEAR_SIGMAS**2 > min(
                map(self._cost, flips)
            )
        else:
            wrong = self._is_much_better(flips[0])
        if wrong:
            raise InputError(
                "its injections have the load's sign, with consumption positive; an injection is "
                f"generation minus load, so give them -1 in a column `scale`. {_ANYWAY}"
            )

    def _fits(self) -> bool:
        return passes_chi_square(self._cost(), int(np.sum(~np.isnan(self._fullest.values))))

    def _is_much_better(self, factor: Floats) -> bool:
        return _MUCH_BETTER * self._cost(factor) < self._cost()

    def _cost(self, factor: Floats | None = None) -> float:
        """The χ² of the fullest scan's least-squares fit, with each reading times its factor."""
        if factor is None:
            if self._as_given is None:
                self._as_given = self._cost(np.ones(len(self._meters)))
            return self._as_given
        case, sizes = self._case, np.abs(factor).tolist()
        meters = [
            replace(m, sigma=m.sigma * size) for m, size in zip(self._meters, sizes, strict=True)
        ]
        scan = Scan(0, self._fullest.values * factor, self._fullest.topology)
        with _quiet():
            estimate = make_estimator("wls", case, meters).update(scan)
        return float(
            np.sum(Residuals(case, meters).of(scan, estimate.voltage, scan.topology).sigmas ** 2)
        )


@contextmanager
def _quiet() -> Iterator[None]:
    own = logging.getLogger("estimator")
    level = own.level
    own.setLevel(logging.ERROR)
    try:
        yield
    finally:
        own.setLevel(level)
