"""Watches an estimator's residuals, and calibrates its branches when they keep to one side.

While the case is right, that costs a few sums a scan. One bad meter among healthy neighbours is
left to the tests for bad data.
"""

from collections.abc import Generator
from contextlib import suppress
from copy import copy

import numpy as np

from estimator.calibration.averaging import FULL_SCAN, Average, Group, most_groups
from estimator.calibration.derivatives import metered_ends
from estimator.calibration.search import Calibration, calibrate
from estimator.errors import NoEstimate
from estimator.estimate import Alarm, LearnedBranches, factors_of
from estimator.fitting.readings import Metering, Readings
from estimator.fitting.significance import passes_chi_square, residual_limit
from grid.arrays import Bools, Complexes, Floats
from grid.parameters import PARAMETERS, scaled, values_of

_TESTED_AT = (3, 6, 12, 24, 48)  # scans of a block; after the last, the next block begins
_FIRST_PAUSE, _LONGEST_PAUSE = 12, 480  # scans, after a calibration that has changed nothing
_GROUPS = 4
_BUSES_PER_SCAN = 6000  # rounds times buses and groups: some tenths of a second


class BranchWatch:
    """Averages blocks of scans, tests them, and runs a calibration over the next scans."""

    def __init__(self, metering: Metering, has_time: bool) -> None:
        """Unless it `has_time`, a calibration takes one round in each scan."""
        self._metering, self._has_time = copy(metering), has_time
        self._average, self._network = Average(len(metering.trusted)), metering.network
        self._most_readings, self._due = 0, 0  # a block of `_due` scans is calibrated in any case
        self._groups: list[Group] = []
        self._work: Generator[None, None, Calibration] | None = None
        self._has_spread, self._ignored = False, metering.trusted.copy()
        self._pause = self._pause_left = 0  # in scans: the latest, and what is left of it
        self.branches: LearnedBranches | None = None
        self.alarms: tuple[Alarm, ...] = ()

    def observe(self, readings: Readings, v: Complexes, residual: Floats, rejected: Bools) -> None:
        """`readings` include the `rejected` ones."""
        self._most_readings = max(self._most_readings, readings.count)
        if self._work is None and readings.count >= FULL_SCAN * self._most_readings:
            self._add(readings, v, residual, rejected)
        if self._work is not None:
            self._resume(self._work)

    def _add(self, readings: Readings, v: Complexes, residual: Floats, rejected: Bools) -> None:
        if readings.network is not self._network or self._average.scans == _TESTED_AT[-1]:
            self._average, self._network = Average(len(residual)), readings.network
        self._average.add(readings, v, residual)
        self._pause_left -= 1
        if (scans := self._average.scans) not in _TESTED_AT:
            return
        if scans == self._due or (
            self._pause_left <= 0 and self._is_suspicious(readings, rejected)
        ):
            # Older groups tell a meter that has gone bad from a spread that was there before.
            most = most_groups(len(v), _GROUPS)
            earlier = self._groups[1 - most :] if self._has_spread or self._due else []
            self._groups = [*earlier, self._average.group()]
            self._average = Average(len(residual))
            self._work = calibrate(self._metering, self._groups, self._factors, rejected)

    @property
    def _factors(self) -> Floats:
        return factors_of(self._metering.case, self.branches)

    def _is_suspicious(self, readings: Readings, rejected: Bools) -> bool:
        mean, weight = self._average.residuals()
        squares = weight * mean**2 * ~self._ignored
        lasting = squares > residual_limit(readings.count) ** 2
        dof = readings.degrees_of_freedom
        if (lasting & ~rejected).any() or not passes_chi_square(squares[~lasting].sum(), dof):
            return dof > 0
        if np.count_nonzero(lasting) < 2:
            return False
        meter, branch, _ = metered_ends(readings.network.model)
        return bool(np.bincount(branch, lasting[meter]).max(initial=0) > 1)

    def _resume(self, work: Generator[None, None, Calibration]) -> None:
        size = self._metering.case.n_bus * len(self._groups)
        self._work = None
        try:
            with suppress(NoEstimate):
                for _ in range(max(_BUSES_PER_SCAN // size * self._has_time, 1)):
                    next(work)
                self._work = work
        except StopIteration as end:
            self._adopt(end.value)

    def _adopt(self, found: Calibration) -> None:
        case, is_wrong = self._metering.case, bool((found.factors != 1).any())
        changed = np.abs(np.log(found.factors / self._factors)) > found.sigmas
        self._pause = (
            0 if changed.any() else min(max(4 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        )
        self._pause_left = self._pause
        # What a few scans have shown is checked by twice as many.
        longer = 2 * self._groups[-1].scans
        self._due = longer * (is_wrong and longer < _TESTED_AT[-1])
        self._has_spread = found.spread_evidence > 0
        self._ignored = self._metering.trusted | found.bad_meters
        self.branches = (
            LearnedBranches(found.factors, scaled(case, found.factors)) if is_wrong else None
        )
        self.alarms = alarms_of(found, values_of(case) * found.factors)


def alarms_of(found: Calibration, values: Floats) -> tuple[Alarm, ...]:
    """A branch has one, for its parameter with the most against it."""
    alarms = []
    for branch in np.flatnonzero(found.evidence.any(axis=1)).tolist():
        worst = int(found.evidence[branch].argmax())
        figures = float(found.evidence[branch, worst]), float(values[branch, worst])
        alarms.append(Alarm("parameter", f"branch{branch + 1}", *figures, None, PARAMETERS[worst]))
    alarms += [Alarm("suspect", f"branch{k + 1}", sigmas) for k, sigmas in found.rivals.items()]
    if found.spread_evidence:
        alarms.append(Alarm("model", "grid", found.spread_evidence, found.spread))
    return tuple(alarms)
