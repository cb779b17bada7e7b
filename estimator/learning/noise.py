"""What the innovations say of the process noise: its level q, and each row's size.

Two statistics of t = S⁻¹ν estimate q², and each is right where the other is misled:

- Its energy, E[tᵀt] = ρ·N + q²·L, where N and L are traces that the filter knows. It reads too low
  if readings are less noisy than they seem, as with a fixed bias or with gaps.
- Its correlation with the last scan's K(1 − K)·ν, which is 0 at the right gain whatever the meters'
  noise. It reads too low if loads jitter about a mean instead of wandering.

Too large a q only brings the filter nearer to static estimation, so the larger one counts.
"""

from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np
from scipy.special import chdtri

from estimator.detection.identification import locally_largest
from estimator.learning.models import ProcessModel
from grid.arrays import Bools, Floats

LEAST_STEP, LARGEST_STEP = 1e-6, 10.0
_DRIFT = 0.05  # the share by which q² may change in a scan without a sign
_CAUTION = 0.25  # standard deviations that are added to q²
_SUDDEN = 3.5  # standard deviations, past which a scan's own q² is followed at once
_METER_MEMORY, _ROW_MEMORY = 0.9, 0.98  # what is kept of the evidence from scan to scan
_SIGNIFICANT = 20.0  # twice the log-likelihood ratio at which a size is changed
_LEAST_SIZE = 0.1  # of the model's own


@dataclass(frozen=True)
class Level:
    """A scalar Kalman filter of q², which may come out below 0."""

    mean: float = 0.0
    variance: float = inf

    def after(self, measured: float, variance: float) -> "Level":
        if not 0 < variance < inf:
            return self
        if self.variance == inf:
            return Level(measured, variance)
        prior = self.variance + (_DRIFT * self.mean) ** 2
        surprise = (max(measured, 0) - max(self.mean, 0)) ** 2
        if surprise > _SUDDEN**2 * (prior + variance):
            prior += surprise
        gain = prior / (prior + variance)
        return Level(self.mean + gain * (measured - self.mean), gain * variance)


@dataclass(frozen=True)
class ProcessNoise:
    by_energy: Level = Level()
    by_correlation: Level = Level()

    @property
    def known(self) -> bool:
        return self.by_energy.variance < inf

    @property
    def variance(self) -> float:
        """q². While it is uncertain, it errs on the high side."""
        energy, correlation = self.by_energy, self.by_correlation
        upper = max(energy.mean, 0) + _CAUTION * sqrt(energy.variance)
        lower = correlation.mean - sqrt(correlation.variance)
        return min(max(upper, lower, LEAST_STEP**2), LARGEST_STEP**2)

    @property
    def most_variance(self) -> float:
        """What q² could still be. The tests allow for that."""
        return self.variance + 2 * sqrt(self.by_energy.variance) if self.known else 0.0


@dataclass(frozen=True)
class MeterNoise:
    """ρ, from the χ² of the scans' own residuals."""

    cost: float = 0.0
    degrees_of_freedom: float = 0.0

    def after(self, cost: float, degrees_of_freedom: int) -> "MeterNoise":
        if degrees_of_freedom <= 0:
            return self
        freedom = _METER_MEMORY * self.degrees_of_freedom + degrees_of_freedom
        return MeterNoise(_METER_MEMORY * self.cost + min(cost, 2 * degrees_of_freedom), freedom)

    @property
    def variance(self) -> float:
        """1, unless the meters are clearly better than their σ says."""
        if not self.degrees_of_freedom:
            return 1.0
        return min(self.cost / float(chdtri(self.degrees_of_freedom, 0.99)), 1.0)


@dataclass(frozen=True, eq=False)
class RowEvidence:
    """By row of u, sums over scans. With Ω the variance of its t, and h the process's share of Ω:"""

    scans: Floats
    ratio: Floats  # t²/Ω
    score: Floats  # h·(t²/Ω − 1), twice the gradient of the log-likelihood by log size²
    information: Floats  # h², twice its Fisher information
    shocks: Floats  # the variance, in units of u², that repeated jumps call for

    @classmethod
    def none(cls, rows: int) -> "RowEvidence":
        return cls(*np.zeros((5, rows)))

    def after(self, ratio: Floats, share: Floats, tested: Bools) -> "RowEvidence":
        return RowEvidence(
            _ROW_MEMORY * self.scans + tested,
            _ROW_MEMORY * self.ratio + tested * ratio,
            _ROW_MEMORY * self.score + tested * share * (ratio - 1),
            _ROW_MEMORY * self.information + tested * share**2,
            self.shocks,
        )

    def with_shocks(self, shocks: Floats) -> "RowEvidence":
        return replace(self, shocks=np.maximum(self.shocks, shocks))

    def without(self, rows: Bools) -> "RowEvidence":
        kept = (~rows * sums for sums in (self.scans, self.ratio, self.score, self.information))
        return RowEvidence(*kept, self.shocks)

    def resized(self, model: ProcessModel, sizes: Floats, own_share: Floats, q2: float) -> Floats:
        """New sizes, where a row or its group has clearly moved more or less than `sizes` say.

        `own_share` is q²·Ω: the part of Ω that a row's own step explains.
        """
        mean = (self.ratio + 1) / (self.scans + 1)
        evidence = self.scans * (mean - 1 - np.log(mean))
        # A restless row raises its neighbours' statistics too.
        larger = (evidence > _SIGNIFICANT) & (mean > 1)
        larger &= locally_largest(evidence * larger, model.pattern)
        factor = np.where(larger, 1 + 0.5 * (mean - 1) / own_share.clip(min=1e-6), 1)

        ordinary = (evidence < _SIGNIFICANT) | (mean < 1)
        score, information = (
            np.bincount(model.groups, sums * ordinary)[model.groups]
            for sums in (self.score, self.information)
        )
        own, pooled = self.score / self.information.clip(1e-12), score / information.clip(1e-12)
        smaller = (evidence > _SIGNIFICANT) & (mean < 1)
        factor = np.where(smaller, (1 + own).clip(0.1, 1), factor)
        grouped = (pooled * score > 2 * _SIGNIFICANT) & (np.abs(pooled) > 0.25) & (factor == 1)
        factor = np.where(grouped, (1 + pooled).clip(0.25, 25), factor)
        variance = np.maximum(factor * sizes**2, self.shocks / q2)
        return np.maximum(np.sqrt(variance), _LEAST_SIZE * model.sizes)
