"""The filter's error bars: P = Σ kᵢ·(A + λᵢB)⁻¹, whose diagonals the bank has already.

That P counts on the usual readings. Where some are missing, the grid has drifted unseen since they
were last read. That adds (A_read + Q⁻¹)⁻¹ − (A_usual + Q⁻¹)⁻¹, with Q the process noise since then.
"""

from dataclasses import replace

import numpy as np

from estimator.error_bars import polar_variances
from estimator.estimate import ErrorBars
from estimator.fitting.readings import Readings
from estimator.learning.bank import STATIC, FactorBank, Linearisation
from estimator.learning.timing import longest_by_row
from grid.arrays import Bools, Floats


def of_filter(
    bank: FactorBank,
    coefficients: Floats,
    trust: float,
    readings: Readings,
    drift: Floats | None,
    angle_variance: Floats | float,
) -> ErrorBars:
    """`drift` is by meter: q² times the steps since it was read. None for a whole scan."""
    # An estimate keeps what `variances` refers to, which must not be the bank with its factors.
    by_pole, present = bank.polar_variances, readings.weight > 0
    at = None if drift is None else bank.at

    def variances() -> Floats:
        found = np.tensordot(STATIC + trust * (coefficients - STATIC), by_pole, 1)
        if at is not None and drift is not None and drift.any():
            found += _drift_variances(at, present, drift)
        found[1] += angle_variance
        return np.maximum(found, 0)

    return ErrorBars(variances)


def _drift_variances(at: Linearisation, present: Bools, drift: Floats) -> Floats:
    """The diagonal of (A_read + Q⁻¹)⁻¹ − (A_usual + Q⁻¹)⁻¹, for magnitudes and angles."""
    least = drift[drift > 0].min()
    weight = at.inputs.weight / (least * longest_by_row(drift / least, at.network))
    usual = at.meters.weight * np.where(at.cadence.slow, at.cadence.interval, 1)

    def variances(meter_weight: Floats) -> Floats:
        terms = [replace(at.meters, weight=meter_weight), replace(at.inputs, weight=weight)]
        return polar_variances(at.pattern.factor(terms), at.voltage, at.network, at.phasor_islands)

    return np.maximum(variances(usual * present) - variances(usual), 0)
