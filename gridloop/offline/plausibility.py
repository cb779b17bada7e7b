"""Refuses a log whose units or signs cannot be what they are taken for.

Bad-data detection finds the odd wrong meter. It cannot help where a whole kind is wrong.
"""

import logging
from dataclasses import replace

import numpy as np

from estimator.fitting.significance import passes_chi_square
from estimator.methods import make_estimator
from grid.arrays import Bools, Floats
from grid.case import BusType, Case
from grid.errors import InputError
from grid.meters import bus_indices
from grid.quiet import quiet
from grid.readers.logs.log import Log
from grid.readers.sheet import listed
from grid.residuals import Residuals
from grid.scan import Scan
from grid.units import engineering_unit, unit_scale

logger = logging.getLogger(__name__)

_VOLTAGES_PU = 0.3, 3.0  # no working grid has its median voltage outside these
_PHASE_VOLTAGES_PU = 0.49, 0.67  # 1/√3, give or take 15%
_SAMPLED_SCANS = 200
_CLEAR_SIGMAS = 3  # a reading's sign counts beyond this
_NEARLY_ALL = 0.9
_MUCH_BETTER = 20  # times less χ²
_DECISIVE = 25  # a fall in χ² that noise does not bring about: 5σ
_INJECTIONS = {("p", "q"): "injections", ("p",): "active injections", ("q",): "reactive injections"}
_ANYWAY = "--as-given takes them as they are"


def check_plausible(case: Case, log: Log) -> None:
    readings = _Readings(case, log)
    readings.check_voltages()
    readings.check_phase_voltages()
    readings.check_power_units()
    readings.check_signs()


class _Readings:
    """A sample of a log's scans. A suspected mistake is tested by undoing it and fitting again."""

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
        self._chi_squares: dict[bytes, float] = {}
        sources = case.buses.type == BusType.REFERENCE
        sources[case.generators.bus[case.generators.running]] = True
        self._at_source: Bools = sources[self._bus]

    def check_voltages(self) -> None:
        """Refuses them only if every scan is out of range, since a simulated grid may diverge."""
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

    def check_phase_voltages(self) -> None:
        """Refuses voltages that stay near 1/√3 pu, unless the other readings confirm such a sag."""
        exponent = (self._kind == "vm") + 2 * (self._kind == "vm2")
        factor = 3 ** (exponent / 2)
        lowest, highest = (bound**exponent for bound in _PHASE_VOLTAGES_PU)
        live = (exponent > 0) & (self._values > _CLEAR_SIGMAS * self._sigma)
        near = live & (self._values > lowest) & (self._values < highest)
        read = live.any(axis=0)
        low = read & (near.sum(axis=0) >= _NEARLY_ALL * live.sum(axis=0))
        if not low.any():
            return
        factor = np.where(low, factor, 1)
        if (low == read).all():
            wrong = (
                not self._passes_test() or self._chi_square(factor) < self._chi_square() + _DECISIVE
            )
            which = "its voltages"
        else:  # one alone is for bad-data detection
            wrong = low.sum() > 1 and not self._passes_test() and self._is_much_better(factor)
            which = f"the voltages {listed([self._meters[k].label for k in np.flatnonzero(low)])}"
        if wrong:
            usual = np.median((np.abs(self._values) ** (1 / exponent.clip(1)))[near & low])
            raise InputError(
                f"{which} come to about {usual:.2f} pu, as if phase to ground; they should be line "
                f"to line, so give them the square root of 3, 1.73205, in a column `scale`"
                f"{' (3 for vm2)' * bool((exponent[low] == 2).any())}. {_ANYWAY}"
            )

    def check_power_units(self) -> None:
        """Powers and currents without a unit are tried as MW, kW and A."""
        unitless = self._unitless & np.isin(self._kind, ("p", "q", "im"))
        if not unitless.any() or self._passes_test():
            return
        to_pu = np.ones(len(unitless))
        for index in np.flatnonzero(unitless).tolist():
            meter = self._meters[index]
            to_pu[index] = unit_scale(self._case, meter, engineering_unit(self._case, meter))
        powers = unitless & (self._kind != "im")
        trials = {"amperes": np.where(powers, 1, to_pu)}
        trials |= {"MW and Mvar": to_pu, "kW and kvar": to_pu * np.where(powers, 1e-3, 1)}
        for units, factor in trials.items():
            if np.sum(factor != 1) > 1 and self._is_much_better(factor):
                raise InputError(
                    f"its readings without a unit cannot be per-unit, but fit as {units}; "
                    f"give their unit in a column `unit`. {_ANYWAY}"
                )

    def check_signs(self) -> None:
        """Power flows into a load, so its injection is negative. P or Q alone may be reversed."""
        if (kinds := self._reversed_kinds()) is not None:
            raise InputError(
                f"its {_INJECTIONS[kinds]} have the load's sign, with consumption positive; an "
                "injection is generation minus load, so give them -1 in a column `scale`. "
                f"{_ANYWAY}"
            )
        # A feeder of cables is capacitive, so this alone is no ground for refusal.
        if (
            self._loads_inject("q")
            and self._chi_square_reversed(("q",)) < self._chi_square() + _DECISIVE
        ):
            logger.warning(
                "the loads inject reactive power, though the case has them draw it, and the other "
                "readings cannot tell; if consumption is logged as positive, give those meters -1 "
                "in a column `scale`"
            )

    def _reversed_kinds(self) -> tuple[str, ...] | None:
        suspect = {kind: self._loads_inject(kind) for kind in ("p", "q")}
        if not any(suspect.values()) and self._passes_test():
            return None
        several = {kind: self._signed(kind).any(axis=0).sum() > 1 for kind in suspect}
        cost, found = self._chi_square(), []
        for kinds in _INJECTIONS:
            if not several[kinds[0]]:
                continue
            other = self._chi_square_reversed(kinds)
            if kinds == ("p", "q") and suspect["p"]:
                # As on a sunny feeder, which passes if the other readings bear it out.
                wrong = other < cost * _MUCH_BETTER**0.5 + _CLEAR_SIGMAS**2
            elif suspect[kinds[0]]:
                wrong = other < min(cost / 2, cost - _DECISIVE)
            else:
                wrong = not self._passes_test() and _MUCH_BETTER * other < cost
            if wrong:
                found.append((other, kinds))
        # Both kinds come first, and stand unless one alone fits decisively better.
        best = min((other for other, _ in found), default=0)
        return next((kinds for other, kinds in found if other < best + _DECISIVE), None)

    def _signed(self, kind: str) -> Bools:
        """By scan and meter: the injections of this kind that have a sign."""
        large = np.abs(self._values) > _CLEAR_SIGMAS * self._sigma
        return self._at_bus & (self._kind == kind) & large

    def _loads_inject(self, kind: str) -> bool:
        """Whether nearly all the readings are positive where the case only draws such power."""
        load = self._case.buses.load[self._bus]
        draws = (load.real if kind == "p" else load.imag) > 0
        at_loads = self._signed(kind) & draws & ~self._at_source
        return bool(
            at_loads.any(axis=0).sum() > 1 and np.mean(self._values[at_loads] > 0) >= _NEARLY_ALL
        )

    def _chi_square_reversed(self, kinds: tuple[str, ...]) -> float:
        """With these injections reversed everywhere, or else only where nothing generates."""
        chosen = self._at_bus & np.isin(self._kind, kinds)
        return min(
            self._chi_square(np.where(at, -1.0, 1.0)) for at in (chosen, chosen & ~self._at_source)
        )

    def _passes_test(self) -> bool:
        return passes_chi_square(self._chi_square(), int(np.sum(~np.isnan(self._fullest.values))))

    def _is_much_better(self, factor: Floats) -> bool:
        return _MUCH_BETTER * self._chi_square(factor) < self._chi_square()

    def _chi_square(self, factor: Floats | None = None) -> float:
        """The χ² of the fullest scan's least-squares fit, with each reading times its factor."""
        factor = np.ones(len(self._meters)) if factor is None else factor
        if (key := factor.tobytes()) not in self._chi_squares:
            self._chi_squares[key] = self._fit(factor)
        return self._chi_squares[key]

    def _fit(self, factor: Floats) -> float:
        case, sizes = self._case, np.abs(factor).tolist()
        meters = [
            replace(m, sigma=m.sigma * size) for m, size in zip(self._meters, sizes, strict=True)
        ]
        scan = Scan(0, self._fullest.values * factor, self._fullest.topology)
        with quiet("estimator"):
            estimate = make_estimator("wls", case, meters).update(scan)
        left = Residuals(case, meters).of(scan, estimate.voltage, scan.topology, case)
        return float(np.sum(left.weighted**2))
