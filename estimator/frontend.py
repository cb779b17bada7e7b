"""Around every method: checked scans, zero injections, unobservable buses and warnings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from estimator.errors import Implausible, NoEstimate, NotFinite
from estimator.estimate import Estimate, Estimator, corrected
from estimator.fit_check import FitCheck
from estimator.fitting.readings import Metering
from estimator.zero_injections import with_constraints
from grid.arrays import Complexes
from grid.busbars import BusbarSums
from grid.errors import InputError, expect
from grid.meters import Meter
from grid.scan import Scan


class Frontend:
    """`method` and `metering` were built for the scan's meters followed by `constraints`."""

    def __init__(
        self, method: Estimator, metering: Metering, constraints: Sequence[Meter], check: FitCheck
    ) -> None:
        self._method, self._metering, self._check = method, metering, check
        self._count = len(metering.trusted) - len(constraints)
        self._constraints = constraints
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
        self._last = estimate.voltage.copy()
        return self._finished(scan, estimate)

    def _finished(self, scan: Scan, estimate: Estimate) -> Estimate:
        """A provisional estimate is not tested. Its correction is, when that comes."""
        used, warning = corrected(scan, estimate.alarms, estimate.topology), None
        if correction := estimate.correction:
            correction = correction.then(partial(self._finished, scan))
        else:
            with np.errstate(all="ignore"):
                warning = self._check.warning(scan, used, estimate)
        topology = used.topology or self._metering.case.topology
        return replace(
            estimate,
            voltage=estimate.voltage.copy(),
            unobserved=self._metering.observer.unobserved(~np.isnan(used.values), topology),
            warning=estimate.warning or warning,
            correction=correction,
        )

    def _checked(self, scan: Scan) -> Scan:
        expect(scan, Scan, "scan", "a gridloop.Scan, as in Scan(step, values)")
        values = np.asarray(scan.values, float)
        _check_count(values, self._count)
        if self._step is not None and scan.step <= self._step:
            raise InputError(f"step {scan.step} came after step {self._step}; steps must rise")
        if (sigma := scan.sigma) is not None and (
            np.shape(sigma) != values.shape or not (np.asarray(sigma) > 0).all()
        ):
            raise InputError("a scan's sigma needs a number above 0 for each meter")
        self._step = scan.step
        finite = replace(scan, values=np.where(np.isfinite(values), values, np.nan))
        return with_constraints(finite, self._constraints)


class OnBusbars:
    """Gives an estimator the sums of the injections on joined busbars."""

    def __init__(self, estimator: Estimator, sums: BusbarSums, count: int) -> None:
        self._estimator, self._sums, self._count = estimator, sums, count

    def update(self, scan: Scan) -> Estimate:
        _check_count(np.asarray(scan.values), self._count)
        return self._by_source(self._estimator.update(self._sums.of(scan)))

    def _by_source(self, estimate: Estimate) -> Estimate:
        sources = self._sums.sources
        alarms = (
            a if a.meter is None else replace(a, meter=sources[a.meter]) for a in estimate.alarms
        )
        correction = estimate.correction and estimate.correction.then(self._by_source)
        return replace(estimate, alarms=tuple(alarms), correction=correction)


def _check_count(values: np.ndarray, count: int) -> None:
    if values.shape != (count,):
        raise InputError(f"the scan has {values.size} values for {count} meters")
