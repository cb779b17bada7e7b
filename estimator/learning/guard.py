"""How much of the filter's correction is published, so that it is never worse than the scan alone.

The scan's fit ṽ is unbiased, and its noise is independent of the past. So by Stein's argument, the
squared error of ṽ + α·δ is that of ṽ, less 2α·T, plus α²·E‖δ‖², where T = tr(A⁻¹ − P). It is least
at α = T / E‖δ‖², which is 1 if the model is right, and falls if the filter lags.
"""

import numpy as np

from estimator.fitting.readings import Readings, rotated_like
from estimator.learning.filter import Correction

_MEMORY = 0.75  # what is kept of both sums from scan to scan
_MARGIN = 1.5  # on T, as a few modes make up most of ‖δ‖²; anything below 2 still gains


class Guard:
    def __init__(self) -> None:
        self._expected = self._found = 0.0

    def trust(self, correction: Correction, readings: Readings, meter_variance: float) -> float:
        """α."""
        gains, v, network = correction.innovation.gains, correction.fitted, readings.network
        if gains.bank.at.network is not network:  # its corrections do not fit this topology
            return 0.0
        relative = correction.step(correction.coefficients) * v.conj() / np.where(v == 0, 1, np.abs(v) ** 2)
        islands = network.islands
        free = ~np.isin(islands.label, gains.bank.at.phasor_islands)
        relative -= 1j * free * relative.imag[islands.reference[islands.label]]
        saved = np.eye(len(correction.coefficients))[0] - correction.coefficients
        expected = meter_variance * float(saved @ gains.bank.total_variances) / gains.interval
        self._expected = _MEMORY * self._expected + expected
        self._found = _MEMORY * self._found + float(np.vdot(relative, relative).real)
        return float(np.clip(_MARGIN * self._expected / self._found, 0, 1)) if self._found else 1.0
