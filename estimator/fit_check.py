"""Warnings: every method's estimate gets the χ² test against its own scan."""

import logging
from collections import Counter
from copy import copy

import numpy as np

from estimator.errors import Implausible, NoEstimate
from estimator.estimate import Estimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Metering, Readings, rotated_like
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Window
from estimator.unit_errors import Capacity, likely_unit_error
from grid.arrays import Complexes
from grid.scan import Scan

logger = logging.getLogger(__name__)

_FAR_FROM_RANK_ONE = 0.02  # an eigenvalue ratio; noise of 0.01 pu gives up to half of it
_LOGGED_ONSETS = 3
_MANY_REJECTED = 0.25  # of the readings of one kind
_FAR_FROM_FIT = 0.05  # per-unit, as a root mean square over the buses


class FitCheck:
    """Finds an estimate's warning, and logs it.

    A kind of warning is logged the first few times that it begins, and at its 10th, 100th … scan.
    """

    def __init__(self, name: str, metering: Metering, relaxed: bool) -> None:
        """A `relaxed` estimate is no least-squares fit, so the fit nearest to it is tested."""
        self._name, self._metering = name, copy(metering)
        self._solver = WindowSolver(self._metering, None, False, 1e-6) if relaxed else None
        self._capacity = Capacity(metering.network)
        self._scans, self._onsets = Counter[str](), Counter[str]()
        self._last_kind: str | None = None

    def is_implausible(self, scan: Scan) -> bool:
        """Whether no state can fit it, so that a search for one would only take long."""
        if not self._capacity.is_exceeded(scan.values):
            return False
        return likely_unit_error(self._metering.prepare(scan)) is not None

    def check(self, scan: Scan, used: Scan, estimate: Estimate) -> str | None:
        """`used` is `scan` without what the estimate has rejected."""
        if (
            found := self._unit_warning(scan, estimate) or self._fit_warning(used, estimate)
        ) is None:
            self._last_kind = None
            return None
        kind, words = found
        self._scans[kind] += 1
        self._onsets[kind] += (begins := kind != self._last_kind)
        self._last_kind, count = kind, self._scans[kind]
        if (begins and self._onsets[kind] <= _LOGGED_ONSETS) or str(count).rstrip("0") == "1":
            often = "" if begins else f" ({count} scans so far)"
            logger.warning("step %d: %s: %s%s", scan.step, self._name, words, often)
        return words

    def _unit_warning(self, scan: Scan, estimate: Estimate) -> tuple[str, str] | None:
        kind = self._metering.network.model.kind
        rejected = Counter(
            kind[a.meter] for a in estimate.alarms if a.rejected and a.meter is not None
        )
        read = kind[~np.isnan(scan.values)] if rejected else kind
        if estimate.reason == Implausible.reason:
            words = "no state of the grid can give these readings"
        elif any(count > _MANY_REJECTED * np.sum(read == name) for name, count in rejected.items()):
            words = f"the tests reject {rejected.total()} of the readings"
        else:
            return None
        cause = likely_unit_error(self._metering.prepare(scan))
        return ("unit", f"{words}; {cause}") if cause else None

    def _fit_warning(self, scan: Scan, estimate: Estimate) -> tuple[str, str] | None:
        if estimate.chi_square is not None and passes_chi_square(*estimate.chi_square):
            return None
        readings, v = self._metering.prepare(scan), estimate.voltage
        if not readings.count:
            return None
        cost, dof = estimate.chi_square or (readings.terms(v).cost, readings.count)
        solver, ratio = self._solver, estimate.eigenvalue_ratio
        if solver is None or ratio is None:  # which a fallback's estimate does not have
            return _chi_square_warning(readings, v, cost, dof)
        try:
            fit = solver.minimise(Window.alone(readings), v[None], iterations=15)
        except NoEstimate:
            return _chi_square_warning(readings, v, cost, dof)
        nearest = rotated_like(fit.states[0], v, readings.network, but=readings.phasor_islands)
        if found := _chi_square_warning(readings, nearest, fit.cost, readings.degrees_of_freedom):
            return found
        if ratio > _FAR_FROM_RANK_ONE:
            return "rank", f"the relaxation is far from rank one (eigenvalue ratio {ratio:.2g})"
        off = np.sqrt(np.mean(np.abs(nearest - v) ** 2 * ~self._metering.unobservable(readings)))
        if off > _FAR_FROM_FIT and not passes_chi_square(cost, dof):
            return "loose", f"the estimate fails the χ² test, and is {off:.2g} pu from the best fit"
        return None


def _chi_square_warning(
    readings: Readings, v: Complexes, cost: float, dof: int
) -> tuple[str, str] | None:
    if passes_chi_square(cost, dof):
        return None
    words = f"the fit fails the χ² test ({cost:,.4g} for {max(dof, 1):,} degrees of freedom)"
    if cause := likely_unit_error(readings):
        return "unit", f"{words}; {cause}"
    sizes = np.nan_to_num(readings.weighted_residuals(v))
    worst = readings.network.model.meters[int(sizes.argmax())].label
    return "chi-square", f"{words}; the largest residual is {sizes.max():,.3g}σ, at {worst}"
