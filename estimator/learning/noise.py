"""What the innovations say of the process noise: its level q, and the meters' ρ.

Two statistics of t = S⁻¹ν estimate q², and each is right where the other is misled:

- Its energy, E[tᵀt] = ρ·N + q²·L, where N and L are traces that the filter knows. It reads too low
  if readings are less noisy than they seem, as with a fixed bias or with gaps.
- Its correlation with the recent innovations, which is 0 at the right gain whatever the meters'
  noise. It reads too low if loads jitter about a mean instead of wandering.

Too large a q only brings the filter nearer to static estimation, so where the two disagree,
the larger one counts.
"""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf, sqrt

import numpy as np
from scipy.special import chdtri

_STEPS = np.logspace(-6, 1, 281)  # the values that q may take
_CLEAR = 5.0  # standard deviations above 0, from which the prior no longer matters
_DRIFT = 0.05  # the share by which q² may change in a scan without a sign
_DISAGREEMENT = 2.5  # standard deviations between the two statistics
_SUDDEN = 3.5  # standard deviations, past which a scan's own q² is followed at once
_METER_MEMORY = 0.9  # what is kept of the evidence from scan to scan


@dataclass(frozen=True)
class LevelFilter:
    """A scalar Kalman filter of q², which may come out below 0."""

    mean: float = 0.0
    variance: float = inf

    def after(self, measured: float, variance: float) -> "LevelFilter":
        if not 0 < variance < inf:
            return self
        if self.variance == inf:
            return LevelFilter(measured, variance)
        prior = self.variance + (_DRIFT * self.mean) ** 2
        surprise = (max(measured, 0) - max(self.mean, 0)) ** 2
        if surprise > _SUDDEN**2 * (prior + variance):
            prior += surprise
        gain = prior / (prior + variance)
        return LevelFilter(self.mean + gain * (measured - self.mean), gain * variance)


@dataclass(frozen=True)
class ProcessNoise:
    """The estimate of q², from both statistics and a prior."""

    prior: tuple[float, float]  # of q, which is log-normal: its median, and the σ of log q
    by_energy: LevelFilter = field(default_factory=LevelFilter)
    by_correlation: LevelFilter = field(default_factory=LevelFilter)

    @property
    def known(self) -> bool:
        return self.by_energy.variance < inf

    @cached_property
    def _level(self) -> LevelFilter:
        """Both together, or the larger if they disagree."""
        energy, correlation = self.by_energy, self.by_correlation
        if correlation.variance == inf:
            return energy
        total = energy.variance + correlation.variance
        gap = max(correlation.mean, 0) - max(energy.mean, 0)
        if gap**2 > _DISAGREEMENT**2 * total:
            return correlation if gap > 0 else energy
        share = energy.variance / total
        mean = energy.mean + share * (correlation.mean - energy.mean)
        return LevelFilter(mean, share * correlation.variance)

    @cached_property
    def variance(self) -> float:
        """q², by the posterior mean of log q: a filter's error grows with |log q/q_true|."""
        level = self._level
        if level.mean > _CLEAR * self.deviation:
            return min(max(level.mean, _STEPS[0] ** 2), _STEPS[-1] ** 2)
        misfit = (_STEPS**2 - level.mean) ** 2 / level.variance
        misfit += (np.log(_STEPS / self.prior[0]) / self.prior[1]) ** 2
        weight = np.exp((misfit.min() - misfit) / 2)
        return float(np.exp(2 * np.log(_STEPS) @ weight / weight.sum()))

    @property
    def deviation(self) -> float:
        """The standard deviation of q²."""
        return sqrt(self._level.variance) if self.known else 0.0


@dataclass(frozen=True)
class MeterNoise:
    """ρ, from the χ² of the scans' own residuals."""

    cost: float = 0.0
    degrees_of_freedom: float = 0.0

    def after(self, cost: float, degrees_of_freedom: int) -> "MeterNoise":
        if degrees_of_freedom <= 0:
            return self
        total = _METER_MEMORY * self.degrees_of_freedom + degrees_of_freedom
        return MeterNoise(_METER_MEMORY * self.cost + min(cost, 2 * degrees_of_freedom), total)

    @property
    def variance(self) -> float:
        """1, unless the meters are clearly better than their σ says."""
        if not self.degrees_of_freedom:
            return 1.0
        return min(self.cost / float(chdtri(self.degrees_of_freedom, 0.99)), 1.0)
