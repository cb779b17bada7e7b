"""Around every method: checked scans, zero injections, unobservable buses and warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.errors import Implausible, NoEstimate, NotFinite
from estimator.estimate import Estimate, Estimator, corrected
from estimator.fit_check import FitCheck
from estimator.fitting.readings import Metering
from grid.arrays import Complexes
from grid.busbars import BusbarSums
from grid.case import Case
from grid.errors import InputError
from grid.meters import Meter
from grid.network import find_islands
from grid.scan import Scan

_CONSTRAINT_SHARE = 1e-3  # of the best power meter's σ


def zero_injection_meters(
    case: Case, meters: Sequence[Meter], buses: bool | list[int] | None
) -> list[Meter]:
    """Meters that always read 0 and outweigh real ones a million times.

    Unless `buses` is False, they also stand at star points and open ends, where no real one can.
    """
    idle = case.buses.added & (buses is not False)
    if buses is True:
        idle |= case.buses.load == 0
        idle[case.generators.bus] = False
        idle[find_islands(case, case.topology).reference.clip(min=0)] = False
    listed = [case.bus_index(bus) for bus in buses] if isinstance(buses, list) else []
    numbers = case.buses.number[list(dict.fromkeys([*listed, *np.flatnonzero(idle)]))].tolist()
    best = min((meter.sigma for meter in meters if meter.kind in ("p", "q")), default=1e-3)
    sigma = _CONSTRAINT_SHARE * best
    return [Meter(kind, sigma, bus, trusted=True) for bus in numbers for kind in ("p", "q")]


class Frontend:
    """`method` and `metering` were built for the scan's meters followed by `constraints`."""

    def __init__(
        self, method: Estimator, metering: Metering, constraints: Sequence[Meter], check: FitCheck
    ) -> None:
        self._method, self._metering, self._check = method, metering, check
        self._count = len(metering.trusted) - len(constraints)
        self._constraint_sigma = np.array([meter.sigma for meter in constraints])
        self._step: int | None = None
        self._last: Complexes = np.ones(metering.case.n_bus, complex)

    def update(self, scan: Scan) -> Estimate:
        scan = self._checked(scan)
        with np.errstate(all="ignore"):
            try:
                if self._check.is_implausible(scan):
                    raise Implausible
                estimate = self._method.update(scan)
                if not np.isfinite(estimate.voltage).all():
                    raise NotFinite
            except NoEstimate as failure:
                estimate = Estimate(self._last, "held", failure.reason)
            used = corrected(scan, estimate.alarms, estimate.topology)
            warning = self._check.warning(scan, used, estimate)
        self._last, topology = (
            estimate.voltage.copy(),
            used.topology or self._metering.case.topology,
        )
        unobserved = self._metering.observer.unobserved(~np.isnan(used.values), topology)
        return replace(estimate, voltage=self._last.copy(), unobserved=unobserved, warning=warning)

    def _checked(self, scan: Scan) -> Scan:
        values = np.asarray(scan.values, float)
        _check_count(values, self._count)
        if self._step is not None and scan.step <= self._step:
            raise InputError(f"step {scan.step} came after step {self._step}; steps must rise")
        sigma = scan.sigma
        if sigma is not None:
            if np.shape(sigma) != values.shape or not (np.asarray(sigma) > 0).all():
                raise InputError("a scan's sigma needs a number above 0 for each meter")
            sigma = np.concatenate([sigma, self._constraint_sigma])
        self._step = scan.step
        values = np.where(np.isfinite(values), values, np.nan)
        return Scan(
            scan.step, np.concatenate([values, 0 * self._constraint_sigma]), scan.topology, sigma
        )


class OnBusbars:
    """Gives an estimator the sums of the injections on joined busbars."""

    def __init__(self, estimator: Estimator, sums: BusbarSums, count: int) -> None:
        self._estimator, self._sums, self._count = estimator, sums, count

    def update(self, scan: Scan) -> Estimate:
        _check_count(np.asarray(scan.values), self._count)
        estimate = self._estimator.update(self._sums.of(scan))
        sources = self._sums.sources
        alarms = (
            a if a.meter is None else replace(a, meter=sources[a.meter]) for a in estimate.alarms
        )
        return replace(estimate, alarms=tuple(alarms))


def _check_count(values: np.ndarray, count: int) -> None:
    if values.shape != (count,):
        raise InputError(f"the scan has {values.size} values for {count} meters")
