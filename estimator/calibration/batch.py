"""Calibration from a whole log. Its scans are fitted twice: with the case, and as corrected."""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np

from estimator.calibration.averaging import FULL_SCAN, Average, Group, most_groups
from estimator.calibration.search import Calibration, calibrate
from estimator.detection.identification import robust_fit
from estimator.detection.residuals import robust_deviation
from estimator.errors import NoEstimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Metering, Readings
from estimator.fitting.window import Window
from estimator.rotation import aligned_to_phasors
from estimator.zero_injections import with_constraints, zero_injection_meters
from grid.arrays import Bools, Complexes
from grid.busbars import BusbarSums
from grid.case import Case
from grid.errors import InputError
from grid.meters import Meter
from grid.parameters import no_errors, scaled
from grid.scan import Scan

MOST_SCANS, MOST_READINGS = 1000, 3_000_000  # of a longer log, scans are taken evenly
_GROUPS = 10
_GROSS, _SUSPECT = 30.0, 5.0  # residuals, in their own spread


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The result for a log."""

    found: Calibration
    scans: int  # that were used
    bad_meters: list[Meter]


def calibrate_scans(
    case: Case,
    meters: Sequence[Meter],
    scans: Sequence[Scan],
    spread: float | None,
    on_share: Callable[[float], None],
) -> Calibrated:
    sums = BusbarSums(case, [meter.placed(case) for meter in meters])
    constraints = zero_injection_meters(case, sums.meters, None)
    metering = Metering(case, every := [*sums.meters, *constraints])
    blocks = _blocks(case, scans)
    blocks = [[with_constraints(sums.of(scan), constraints) for scan in block] for block in blocks]
    factors = no_errors(case)
    healthy = np.zeros(len(every), bool)
    for done in (0.0, 0.5):
        fitter = _Fitter(metering, scaled(case, factors), healthy)
        groups = [group for block in blocks if (group := fitter.group(block)) is not None]
        if not groups:
            raise InputError("no scan has more readings than the state needs, or could be fitted")
        on_share(done + 0.2)
        found = _finish(calibrate(metering, groups, factors, fitter.suspects, spread))
        factors, healthy = found.factors, ~fitter.suspects
        on_share(done + 0.5)
    bad = [every[i] for i in np.flatnonzero(found.bad_meters)]
    return Calibrated(found, sum(group.scans for group in groups), bad)


def _finish(work: Generator[None, None, Calibration]) -> Calibration:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def _blocks(case: Case, scans: Sequence[Scan]) -> list[list[Scan]]:
    """Scans of one topology that follow each other. Where there are too many, the longest."""
    counts = np.array([np.count_nonzero(~np.isnan(scan.values)) for scan in scans])
    full = np.flatnonzero(counts >= FULL_SCAN * counts.max())
    most = max(min(MOST_SCANS, MOST_READINGS // max(counts.max(), 1)), 1)
    by_topology = defaultdict(list)
    for k in full[np.linspace(0, len(full) - 1, min(most, len(full))).round().astype(int)]:
        topology = scans[k].topology or case.topology
        by_topology[topology.closed.tobytes(), topology.tap.tobytes()].append(scans[k])
    count = most_groups(case.n_bus, _GROUPS)
    blocks = sorted(by_topology.values(), key=len)[-count:]
    while len(blocks) < count and len(longest := blocks[-1]) > 1:
        halves = longest[: len(longest) // 2], longest[len(longest) // 2 :]
        blocks = sorted([*blocks[:-1], *halves], key=len)
    return sorted(blocks, key=lambda block: block[0].step)


class _Fitter:
    """Fits a log's scans with one case, and counts each meter's large residuals."""

    def __init__(self, metering: Metering, case: Case, healthy: Bools) -> None:
        """A large residual of a meter that is known as `healthy` is a spike, and is left out."""
        self._metering, self._healthy = copy(metering), healthy
        self._metering.network = metering.network.under(None, case)
        self._solver = WindowSolver(self._metering, None, False, 1e-7)
        self._last: Complexes | None = None
        self._large_residuals, self._reads = np.zeros((2, len(metering.trusted)))

    @property
    def suspects(self) -> Bools:
        return self._large_residuals > self._reads / 2

    def group(self, scans: Sequence[Scan]) -> Group | None:
        average = Average(len(self._reads))
        for scan in scans:
            readings = self._metering.prepare(scan)
            if readings.degrees_of_freedom > 0:
                with suppress(NoEstimate):
                    readings, v = self._fit(readings)
                    average.add(readings, v, readings.terms(v).residual)
        return average.group() if average.scans else None

    def _fit(self, readings: Readings) -> tuple[Readings, Complexes]:
        """Without the grossest errors alone, so that the scans are fitted alike."""
        network, last, self._last = readings.network, self._last, None
        start = network.flat if last is None else np.where(last == 0, network.flat, last)
        start = aligned_to_phasors(start * network.live, readings)
        robust = robust_fit(self._solver, Window.alone(readings), start[None])
        sizes = readings.weighted_residuals(robust[0]) * ~self._metering.trusted
        sizes /= max(robust_deviation(sizes[readings.weight > 0]), 1)
        self._large_residuals += sizes > _SUSPECT
        self._reads += readings.weight > 0
        readings = readings.scaled(~self._healthy | (sizes < _SUSPECT))
        fit = self._solver.minimise(Window.alone(readings.scaled(sizes < _GROSS)), robust)
        self._last = fit.states[0]
        return readings, fit.states[0]
