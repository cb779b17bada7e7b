"""Normalised residuals, rᴺ = r·√w / √S, and the residual sensitivities S behind them.

Row i, with the weight w and the leverage K = w·Hᵢ·G⁻¹·Hᵢᵀ, keeps the share S = 1 − K of its noise
variance in its residual. A sensitivity of 0 makes it critical. For a row that was left out of the
fit, S = 1 / (1 + K) is what it would have kept, and rᴺ = r·√w·√S.
"""

from dataclasses import dataclass

import numpy as np

from estimator.fitting.gain import GainFactor
from estimator.fitting.process import Process
from estimator.fitting.readings import Readings
from estimator.fitting.terms import Terms
from estimator.fitting.window import Fit
from grid.arrays import Floats

LEAST_SENSITIVITY = 1e-4  # below it a residual is rounding, and is not magnified further
TESTED_STEPS = 2  # a jump that one scan leaves in doubt shows with the next


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """S by row, with the factor of G that they were taken from."""

    factor: GainFactor
    measurements: Floats  # of the newest scan
    process: list[Floats]  # of the steps that are tested, from the newest back


def sensitivities(
    factor: GainFactor, fit: Fit, process: Process | None, scan: Readings
) -> Sensitivities:
    """`scan` is the newest one, with its rejected readings still in."""
    leverage = scan.weight * factor.fitted_variances(fit.newest)
    measurements = np.where(fit.newest.weight > 0, 1 - leverage, 1 / (1 + np.abs(leverage)))
    steps = [1 - t.weight * factor.fitted_variances(t) for t in tested_steps(fit, process)]
    measurements, *steps = (np.nan_to_num(values).clip(0, 1) for values in (measurements, *steps))
    return Sensitivities(factor, measurements, steps)


def tested_steps(fit: Fit, process: Process | None) -> list[Terms]:
    """The process terms that the innovation test looks at, from the newest back."""
    if process is None:
        return fit.process
    newest_first = list(zip(fit.process, fit.states[1:], strict=True))[::-1]
    return [process.by_quantity(terms, after) for terms, after in newest_first[:TESTED_STEPS]]


def normalised_residuals(terms: Terms, scan: Readings, sensitivity: Floats) -> Floats:
    """By reading of the newest scan. In a linear model, rejecting one does not change its own."""
    used = terms.weight > 0
    factor = np.where(used, 1 / np.maximum(sensitivity, LEAST_SENSITIVITY), sensitivity)
    return terms.residual * np.sqrt(scan.weight * factor)


def robust_deviation(residuals: Floats) -> float:
    """Their standard deviation, from the median, so that a minority of outliers cannot move it."""
    return float(np.median(np.abs(residuals))) / 0.6745 if len(residuals) else 0.0
