"""Keeps a filter's bank of factors current. On a large grid a new one takes a pole in each scan."""

from collections.abc import Generator
from dataclasses import replace
from math import log

import numpy as np

from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Readings
from estimator.fitting.terms import PROCESS, Terms
from estimator.learning.bank import POLES, FactorBank, Linearisation, build
from estimator.learning.learner import Learner
from estimator.learning.models import ProcessModel
from estimator.learning.timing import MeterTiming
from grid.arrays import Complexes, Floats, Ints

_BUSES_PER_SCAN = 2500  # poles times buses: a few milliseconds of work
_HEADROOM = 100  # beyond the usual range of weights: at the last pole, weak meters count for little
_EARLY_SCANS = 10  # in which gains are near 1/k whatever q is, and its estimate is rough
_FRAMES_PER_CHECK = 6  # of how far the grid has moved, which between PMU frames is little
_LESS_ACCURATE = 0.1  # the share of the meters that may lose half their weight
_MOVED = 0.03  # per-unit or radians, of a magnitude or across a branch
_LEAST_STEP, _LARGEST_STEP = 0.2, 8  # q against the one that the poles were placed for
# Between looks at the rows' evidence: this many scans, or a few times a bank's making if that is
# longer. The multiple grows as the filter ages.
_RESIZE_SCANS, _LEAST_MULTIPLE, _LARGEST_MULTIPLE = 4, 2, 15


class BankUpdater:
    """Builds a new bank when the sizes change or the linearisation is outdated."""

    def __init__(
        self, model: ProcessModel, solver: WindowSolver, timing: MeterTiming, learner: Learner
    ) -> None:
        self._model, self._solver, self._timing, self._learner = model, solver, timing, learner
        self._poles_per_scan = max(1, _BUSES_PER_SCAN // solver.metering.case.n_bus)
        self._scans_per_bank = -(-len(POLES) // self._poles_per_scan)
        self._building: Generator[None, None, FactorBank] | None = None
        self._scans = self._resized_at = 0
        self._enlarged = np.ones(len(model.sizes))
        self.bank: FactorBank | None = None

    def work(
        self,
        readings: Readings,
        v: Complexes,
        phasor_islands: Ints,
        step: float,
        wander: Floats | None,
        at_once: bool = False,
    ) -> None:
        """Once a scan. `step` is q/√ρ, and `wander` the variance of each bus's common angle."""
        building, self._building, self._scans = self._building, None, self._scans + 1
        if building is None:
            sizes = self._take_sizes(wander)
            if sizes is self._learner.sizes and not self._is_outdated(readings, v, step):
                return
            building = build(self._linearise(readings, v, phasor_islands, step, sizes))
        try:
            for _ in range(len(POLES) if at_once else self._poles_per_scan):
                next(building)
            self._building = building
        except StopIteration as end:
            self.bank = end.value
            self._learner.adopt(end.value.at.sizes)

    def _take_sizes(self, wander: Floats | None) -> Floats:
        """The sizes for a new bank. If they are unchanged, it is the learner's array itself."""
        learner, multiple = self._learner, min(_LEAST_MULTIPLE + self._scans / 8, _LARGEST_MULTIPLE)
        sizes, rest = learner.sizes, max(_RESIZE_SCANS, (self._scans_per_bank - 1) * multiple)
        if self._scans - self._resized_at >= rest or learner.has_shocks:
            sizes, self._resized_at = learner.take_sizes(), self._scans
        if wander is not None:
            needed = np.sqrt(np.repeat(wander, 2)) * self._model.is_angle / learner.step
            needed = np.where(needed > 0, np.maximum(needed, self._model.sizes), sizes)
            # A rate that is ever better known lets the size shrink again.
            sizes = np.where((needed > 2 * sizes) | (needed < sizes / 4), needed, sizes)
        return learner.sizes if sizes is learner.sizes or (sizes == learner.sizes).all() else sizes

    def _is_outdated(self, readings: Readings, v: Complexes, step: float) -> bool:
        if self.bank is None or self.bank.at.network is not readings.network:
            return True
        at, branches = self.bank.at, readings.network.model.case.branches
        least = _LEAST_STEP if self._scans > _EARLY_SCANS else 0
        if not (least < step / at.step < _LARGEST_STEP and self.bank.covers(readings)):
            return True
        frames = _FRAMES_PER_CHECK if at.cadence.interval >= 2 * _FRAMES_PER_CHECK else 1
        if self._scans % max(self._scans_per_bank, frames):
            return False
        expected = self._timing.mean_weight(readings, at.cadence)
        if np.mean(expected < at.meters.weight / 2) > _LESS_ACCURATE:
            return True
        ratio = np.divide(v, at.voltage, out=np.ones_like(v), where=at.voltage != 0)
        across = np.abs(ratio[branches.from_bus] - ratio[branches.to_bus])
        moved = max(
            np.abs(np.abs(ratio) - 1).max(), across[at.network.model.topology.closed].max(initial=0)
        )
        if moved > _MOVED:
            return True
        return abs(log(self._timing.cadence().interval / at.cadence.interval)) > log(2)

    def _linearise(
        self, readings: Readings, v: Complexes, phasor_islands: Ints, step: float, sizes: Floats
    ) -> Linearisation:
        network, cadence, model = readings.network, self._timing.cadence(), self._model
        meters = replace(readings.terms(v), weight=self._timing.mean_weight(readings, cadence))
        change, jacobian, strength = model.change(model.inputs(v, network), v, network)
        # A row that would be too strong at the last pole gets a larger size, in this bank alone.
        sizes = np.where(sizes == self._learner.sizes, sizes / self._enlarged, sizes)
        last = POLES[-1] / (_HEADROOM * step**2) * (strength > 0) / sizes**2
        capped = self._solver.metering.capped(last, strength)
        self._enlarged = np.sqrt(np.divide(last, capped, out=np.ones_like(last), where=last > 0))
        sizes = sizes * self._enlarged
        inputs = Terms(PROCESS, change, jacobian, (strength > 0) / sizes**2)
        pattern = self._solver.pattern_with(model.pattern)
        return Linearisation(
            pattern, v, network, phasor_islands, meters, inputs, sizes, cadence, step
        )
