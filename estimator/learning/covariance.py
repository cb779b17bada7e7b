"""The filter's error bars: P = Σ kᵢ·(A + λᵢB)⁻¹, whose diagonals the bank has already.

That P counts on the usual readings. Where some are missing, the grid has drifted unseen since they
were last read. That adds (A_read + Q⁻¹)⁻¹ − (A_usual + Q⁻¹)⁻¹, with Q the process noise since then.
"""

from dataclasses import replace

import numpy as np

from estimator.error_bars import polar_variances
from estimator.estimate import ErrorBars
from estimator.fitting.readings import Readings
from estimator.learning.bank import STATIC, FactorBank
from estimator.learning.timing import longest_by_row
from grid.arrays import Floats


def of_filter(
    bank: FactorBank,
    coefficients: Floats,
    trust: float,
    readings: Readings,
    drift: Floats | None,
    angle_variance: Floats | float,
) -> ErrorBars:
    """`drift` is by meter: q² times the steps since it was read. None for a whole scan."""
    by_pole, at, present = (
        bank.polar_variances,
        None if drift is None else bank.at,
        readings.weight > 0,
    )

    def variances() -> Floats:
        found = np.tensordot(STATIC + trust * (coefficients - STATIC), by_pole, 1)
        if at is not None and drift is not None and drift.any():
            least = drift[drift > 0].min()
            weight = at.inputs.weight / (least * longest_by_row(drift / least, at.network))
            usual = at.meters.weight * np.where(at.cadence.slow, at.cadence.interval, 1)
            read, whole = (
                at.pattern.factor(
                    [replace(at.meters, weight=meter_weight), replace(at.inputs, weight=weight)]
                )
                for meter_weight in (usual * present, usual)
            )
            unseen = np.subtract(
                *(
                    polar_variances(f, at.voltage, at.network, at.phasor_islands)
                    for f in (read, whole)
                )
            )
            found += np.maximum(unseen, 0)
        found[1] += angle_variance
        return np.maximum(found, 0)

    return ErrorBars(variances)
