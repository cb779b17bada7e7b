"""The recent innovations, weighted by how they would have moved the estimate under another q.

    m ← β·m + K(1 − K)·ν

At the right gains, the next innovation is uncorrelated with m, whatever the meters' noise. With too
small a q the estimate lags, and the two agree. Their covariance in each mode follows

    c ← β(1 − K)·c + K(1 − K)·[(1 − K)·P⁻ − K·ρ/r],

which like P is a part ρ·noise/r and a part q²·lag.
"""

from dataclasses import dataclass

from estimator.learning.modes import Gains, ModeErrors
from grid.arrays import Floats

_MEMORY = 0.8  # β. A mode with the gain K shows its lag for about 1/K scans


@dataclass(frozen=True, eq=False)
class Correlation:
    """m, and what the filter expects of its product with the next innovation."""

    recent: Floats | float = 0.0  # m, by row of u and in its units
    covariance: ModeErrors | None = None  # c
    variance: Floats | float = 0.0  # of m, by r

    def after(self, gains: Gains, errors: ModeErrors, sensitivity: Floats) -> "Correlation":
        """`errors` are those of the prediction, and `sensitivity` is K(1 − K)·ν."""
        gain, rest, sizes = gains.gain, 1 - gains.gain, gains.bank.at.sizes
        old, weight = self.covariance or ModeErrors(0 * gain, 0 * gain), gain * rest
        covariance = ModeErrors(
            _MEMORY * rest * old.noise + weight * (rest * errors.noise - gain),
            _MEMORY * rest * old.lag + weight * rest * errors.lag,
        )
        variance = _MEMORY**2 * self.variance + weight**2 * gains.innovation_variance
        return Correlation(_MEMORY * self.recent + sensitivity * sizes, covariance, variance)

    def estimate(self, gains: Gains, whitened: Floats) -> tuple[float, float] | None:
        """q² from tᵀm, and the variance of that."""
        if self.covariance is None:
            return None
        phi = gains.inverse_variance
        by_meters = gains.meter_variance * gains.trace(
            phi * self.covariance.noise / gains.information
        )
        if (by_process := gains.trace(phi * self.covariance.lag)) <= 0:
            return None
        product = float(whitened @ (self.recent * gains.bank.root_weight))
        variance = gains.trace(phi**2 * gains.innovation_variance * self.variance)
        return (product - by_meters) / by_process, variance / by_process**2
