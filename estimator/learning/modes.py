"""The scalar Kalman filter of every mode at once, as functions of its information r.

With meters whose variance is ρ times what their σ says, a mode's error has the variance

    P = ρ·noise / r + q²·lag.

Both parts are followed for the gains K that were really used,

    noise ← (1 − K)²·noise + K²,    lag ← (1 − K)²·(lag + steps),

so P is right for whichever q is believed now, even if the gains were made for another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.learning.bank import INFORMATION, POLES, STATIC, FactorBank
from grid.arrays import Floats

_AGAINST_FIRST = (np.eye(len(POLES)) - STATIC)[1:]
_LEAST_GAIN = 0.005  # so that nothing is remembered for more than a few hundred scans


@dataclass(frozen=True, eq=False)
class ModeErrors:
    """The two parts of P, by r."""

    noise: Floats
    lag: Floats

    @classmethod
    def of_one_scan(cls) -> "ModeErrors":
        return cls(np.ones(len(INFORMATION)), np.zeros(len(INFORMATION)))

    def predicted(self, steps: int, growth: float) -> "ModeErrors":
        """`growth` is the mean of |F|²."""
        return ModeErrors(growth * self.noise, growth * self.lag + steps)

    def corrected(self, gain: Floats) -> "ModeErrors":
        return ModeErrors((1 - gain) ** 2 * self.noise + gain**2, (1 - gain) ** 2 * self.lag)


@dataclass(frozen=True, eq=False)
class Gains:
    """One scan's filter. `errors` are those of the prediction."""

    bank: FactorBank
    errors: ModeErrors
    process_variance: float  # q²
    meter_variance: float  # ρ
    interval: float  # the scan has the information of so many average steps

    def with_step(self, variance: float) -> "Gains":
        """For this q², or for the least that the bank can take."""
        least = self.meter_variance * self.bank.least_step**2
        return replace(self, process_variance=max(variance, least))

    @cached_property
    def information(self) -> Floats:
        return self.interval * INFORMATION

    @cached_property
    def prior(self) -> Floats:
        """P⁻, in units of the scan's own variance ρ/r."""
        moved = self.information * self.process_variance / self.meter_variance * self.errors.lag
        return np.maximum(self.errors.noise + moved, _LEAST_GAIN)

    @cached_property
    def gain(self) -> Floats:
        """K."""
        return self.prior / (1 + self.prior)

    @cached_property
    def innovation_variance(self) -> Floats:
        """S = P⁻ + ρ/r."""
        return self.meter_variance * (1 + self.prior) / self.information

    def corrections(self, functions: Floats) -> Floats:
        """Coefficients, summing to 0, of functions that vanish as r grows.

        Their misfit is weighted by what it would add to a mode's error, as a share of that.
        """
        basis = self.bank.basis
        weight = np.sqrt((1 + self.prior) / self.gain)
        others = self.bank.fit(functions * basis[:, 0], weight, basis @ _AGAINST_FIRST.T)
        return others @ _AGAINST_FIRST

    @cached_property
    def coefficients(self) -> Floats:
        """Of K; of K(1 − K), which is ∂K/∂log P⁻; and of what a unit of q² adds to r·P."""
        rest = 1 - self.gain
        by_process = self.information * rest**2 * self.errors.lag / self.meter_variance
        found = self.corrections(np.array([-rest, self.gain * rest, by_process]))
        found[0] += STATIC
        return found

    @cached_property
    def energy_variance(self) -> float:
        """Of tᵀt."""
        return 2 * self.trace((self.inverse_variance**2 * self.innovation_variance) ** 2)

    @cached_property
    def _test(self) -> tuple[Floats, Floats]:
        """The coefficients of φ ≈ S⁻¹, and φ itself."""
        coefficients = self.bank.fit(1 / self.innovation_variance, self.innovation_variance)
        return coefficients, self.bank.basis @ coefficients

    @property
    def whitening(self) -> Floats:
        """The coefficients of φ ≈ S⁻¹. The tests and the learning all look at t = φ·ν."""
        return self._test[0]

    @property
    def inverse_variance(self) -> Floats:
        return self._test[1]

    @cached_property
    def variance_coefficients(self) -> Floats:
        """Of the covariance of t: its part that is a multiple of ρ, and that of q²."""
        parts = np.array([(1 + self.errors.noise) / self.information, self.errors.lag])
        return self.bank.fit(self.inverse_variance**2 * parts, self.innovation_variance)

    @cached_property
    def row_variances(self) -> Floats:
        """The diagonals of those two parts."""
        return np.maximum(self.variance_coefficients @ self.bank.diagonals, 0)

    def trace(self, function: Floats) -> float:
        return float(self.bank.density @ function)
