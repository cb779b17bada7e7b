"""What one process model has learned, and how each scan adds to it.

A single jump is an event. One that comes again soon, or with the very first scans, is that row's
way of moving, and is learned as noise.
"""

from math import sqrt

import numpy as np

from estimator.detection.identification import locally_largest
from estimator.estimate import LearnedNoise
from estimator.learning.assessment import Assessment
from estimator.learning.innovation import Innovation, PreviousScan, learn_level
from estimator.learning.models import ProcessModel
from estimator.learning.noise import ProcessNoise
from estimator.learning.sizes import RowEvidence
from grid.arrays import Floats

_FIRST_SCANS = 2  # before so many innovations, nothing counts as known
_AGAIN_SCANS, _UNSETTLED_SCANS = 30, 15  # after a jump of a row, and of the whole grid
_FAIR_COVERAGE = 0.7  # with fewer of the usual readings, a row only seems to be still
_ROW_CLIP = 30.0  # on t²/Ω


class Learner:
    """The level q and the rows' sizes, with the evidence for changing them."""

    def __init__(self, model: ProcessModel) -> None:
        self._model, rows = model, len(model.sizes)
        self.noise, self._scans = ProcessNoise(model.step_prior), 0
        self._evidence, self._shocks = RowEvidence.none(rows), np.zeros(rows)
        self._row_jumped_at, self._grid_jumped_at = np.full(rows, -np.inf), -np.inf
        self._latest: Innovation | None = None
        self.adopt(model.sizes)

    @property
    def step(self) -> float:
        """q."""
        return sqrt(self.noise.variance) if self.noise.known else self._model.typical_step

    @property
    def informed(self) -> bool:
        return self._scans >= _FIRST_SCANS

    @property
    def settled(self) -> bool:
        """Whether a jump of the whole grid would be news."""
        return self.informed and self._scans - self._grid_jumped_at > _UNSETTLED_SCANS

    @property
    def test_margin(self) -> float:
        """On q², for the tests: more while it is in doubt by over a tenth."""
        return max(self._model.test_margin, 0.8 + 2 * self.noise.deviation / self.step**2)

    def summary(self) -> LearnedNoise | None:
        if not self.noise.known:
            return None
        return LearnedNoise(
            self._model.name, self.step * self._typical, self.step * self.sizes[::2]
        )

    def adopt(self, sizes: Floats) -> None:
        """The filter uses these sizes from now on."""
        if self._scans:
            self._evidence = self._evidence.without(np.abs(np.log(sizes / self.sizes)) > 0.05)
        self.sizes: Floats = sizes
        self._typical = float(np.median((sizes / self._model.sizes)[self._model.is_typical]))

    def learn(self, assessment: Assessment, earlier: PreviousScan | None, span: int) -> None:
        """`span` is the number of steps that the innovation covers."""
        if (found := assessment.innovation) is None or assessment.routine:
            return
        first = not self.informed and assessment.scan.readings.is_whole
        if assessment.grid_jump:
            again = first or self._scans - self._grid_jumped_at <= _UNSETTLED_SCANS
            self._grid_jumped_at = self._scans if self.informed else self._grid_jumped_at
            if not again:
                return
            if assessment.statistics is not None and not found.is_sparse:
                worst = locally_largest(assessment.statistics, self._model.pattern)
                self._add_shocks(worst * found.whitened / found.test_variance, span)
        elif assessment.statistics is not None:
            repeated = first | (self._scans - self._row_jumped_at <= _AGAIN_SCANS)
            repeated &= not found.is_sparse
            self._row_jumped_at[found.jumps != 0] = self._scans
            self._add_shocks(found.jumps * (repeated | self._model.is_angle), span)

        noise = assessment.noise or learn_level(self.noise, found, earlier)
        if not found.reads_low or noise.variance > self.noise.variance:
            self.noise = noise
        if not found.is_sparse:
            self._weigh_rows(found)
        self._scans, self._latest = self._scans + 1, found

    @property
    def has_shocks(self) -> bool:
        return bool(self._shocks.any())

    def take_sizes(self) -> Floats:
        """The sizes that the evidence calls for."""
        if self._latest is None:
            return self.sizes
        row_share = self._latest.gains.process_variance * self._latest.variance
        sizes = self._evidence.resized(self._model, self.sizes, row_share)
        shocks, self._shocks = self._shocks, 0 * self._shocks
        return np.maximum(sizes, shocks / self.step)

    def _add_shocks(self, jumps: Floats, span: int) -> None:
        """A row's new σ is a little below the jump that has called for it."""
        self._shocks = np.maximum(self._shocks, np.abs(jumps) * self.sizes / sqrt(2 * span))

    def _weigh_rows(self, found: Innovation) -> None:
        precision = found.seen / (found.variance + ~found.seen)
        ratio = np.minimum(found.whitened**2 * precision, _ROW_CLIP)
        share = found.gains.process_variance * found.variance_parts[1] * precision
        tested = found.seen & (found.jumps == 0) & (found.allowance == np.min(found.allowance))
        if found.coverage < _FAIR_COVERAGE or found.gains.bank.at.cadence.interval > 1:
            tested &= ratio > 1
            ratio = np.maximum(ratio - 1.9, 1)  # a χ² above 1 has the mean 2.9
        self._evidence = self._evidence.after(ratio, share, tested)
