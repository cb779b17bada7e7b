"""Around every method: checked scans, zero injections, unobservable buses and warnings."""

import reprlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np

from estimator.errors import Implausible, NoEstimate, NotFinite
from estimator.estimate import Estimate, Estimator, corrected
from estimator.fit_check import FitCheck
from estimator.fitting.readings import Metering
from estimator.zero_injections import with_constraints
from grid.arrays import Complexes, Floats
from grid.busbars import BusbarSums
from grid.case import Topology
from grid.errors import InputError, expect
from grid.meters import Meter
from grid.scan import Scan


class Frontend:
    """Checks each scan before a method gets it, and each estimate after.

    `method` and `metering` were built for the scan's meters followed by `constraints`.
    """

    def __init__(
        self, method: Estimator, metering: Metering, constraints: Sequence[Meter], check: FitCheck
    ) -> None:
        self._method, self._metering, self._fit_check = method, metering, check
        self._count = len(metering.trusted) - len(constraints)
        self._constraints = constraints
        self._step: int | None = None
        self._topology = metering.case.topology  # as last reported
        self._last: Complexes = np.ones(metering.case.n_bus, complex)

    def update(self, scan: Scan) -> Estimate:
        scan = self._accept(scan)
        with np.errstate(all="ignore"):
            try:
                if self._fit_check.is_implausible(scan):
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
                warning = self._fit_check.check(scan, used, estimate)
        topology = used.topology or self._metering.case.topology
        return replace(
            estimate,
            voltage=estimate.voltage.copy(),
            unobserved=self._metering.observer.unobserved(~np.isnan(used.values), topology),
            warning=estimate.warning or warning,
            correction=correction,
        )

    def _accept(self, scan: Scan) -> Scan:
        """The next scan as methods take it, sharing no array with the caller's."""
        scan = _checked(scan, self._count)
        if self._step is not None and scan.step <= self._step:
            raise InputError(f"step {scan.step} came after step {self._step}; steps must rise")
        if (topology := scan.topology) is not None:
            if topology != self._topology:
                self._topology = _copied(topology, self._metering.case.n_branch)
            topology = self._topology
        self._step = scan.step
        values = np.where(np.isfinite(scan.values), scan.values, np.nan)
        return with_constraints(replace(scan, values=values, topology=topology), self._constraints)


class OnBusbars:
    """Gives an estimator the sums of the injections on joined busbars."""

    def __init__(self, estimator: Estimator, sums: BusbarSums, count: int) -> None:
        self._estimator, self._sums, self._count = estimator, sums, count

    def update(self, scan: Scan) -> Estimate:
        summed = self._sums.of(_checked(scan, self._count))
        return self._by_source(self._estimator.update(summed))

    def _by_source(self, estimate: Estimate) -> Estimate:
        sources = self._sums.sources
        alarms = (
            a if a.meter is None else replace(a, meter=sources[a.meter]) for a in estimate.alarms
        )
        correction = estimate.correction and estimate.correction.then(self._by_source)
        return replace(estimate, alarms=tuple(alarms), correction=correction)


def _checked(scan: Scan, n_meters: int) -> Scan:
    """With its values and sigma as arrays of floats."""
    expect(scan, Scan, "scan", "a gridloop.Scan, as in Scan(step, values)")
    expect(scan.step, Real, "a scan's step", "a whole number")
    if not -np.inf < scan.step < np.inf:
        raise InputError(f"a scan's step should be a whole number, not {scan.step}")
    expect(scan.topology, Topology | None, "a scan's topology", "a gridloop.Topology or None")
    values, sigma = _floats(scan.values, "a scan's values"), scan.sigma
    if values.size != n_meters:
        raise InputError(f"the scan has {values.size} values for {n_meters} meters")
    if values.ndim != 1:
        raise InputError(f"a scan's values should have the shape ({n_meters},), not {values.shape}")
    if sigma is not None:
        sigma = _floats(sigma, "a scan's sigma")
        if sigma.shape != values.shape or not (sigma > 0).all():
            raise InputError("a scan's sigma needs a number above 0 for each meter")
    return replace(scan, values=values, sigma=sigma)


def _copied(topology: Topology, n_branch: int) -> Topology:
    """Methods keep a topology to notice switching, so the caller must be free to alter its own."""
    closed = _floats(topology.closed, "a topology's closed")
    tap = _floats(topology.tap, "a topology's tap")
    if not closed.shape == tap.shape == (n_branch,):
        raise InputError(
            f"the topology has {closed.size} breaker states and {tap.size} taps "
            f"for {n_branch} branches"
        )
    return Topology(closed != 0, tap.copy())


def _floats(values: object, name: str) -> Floats:
    with suppress(TypeError, ValueError):
        if (array := np.asarray(values)).dtype.kind != "c":
            return array.astype(float, copy=False)
    raise InputError(f"{name} should hold real numbers, not {reprlib.repr(values)}")
