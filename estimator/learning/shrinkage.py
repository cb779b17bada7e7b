"""How much of the filter's correction is published, as a guard against a wrong model.

The scan's fit ṽ is unbiased, and its noise is independent of the past. So by Stein's argument, the
squared error of ṽ + α·δ is that of ṽ, less 2α·T, plus α²·E‖δ‖², where T = tr(A⁻¹ − P). It is least
at α = T / E‖δ‖², which is 1 if the model is right, and falls if the filter lags.
"""

import numpy as np

from estimator.learning.bank import STATIC
from estimator.learning.filter import Correction

_MEMORY = 0.75  # what is kept of both sums from scan to scan
_MARGIN = 1.5  # on T, as a few modes make up most of ‖δ‖²; anything below 2 still gains
_LAGGING = 0.3  # an α below which the filter counts as lagging


class Shrinkage:
    """Keeps moving sums of T and of ‖δ‖²."""

    def __init__(self) -> None:
        self._expected = self._found = 0.0
        self._exact = False

    @property
    def lagging(self) -> bool:
        return _MARGIN * self._expected < _LAGGING * self._found and not self._exact

    def update(self, correction: Correction) -> float:
        """Adds a scan to the sums, and returns α."""
        gains, scan = correction.innovation.gains, correction.scan
        at, v, rho = gains.bank.at, scan.voltage, scan.meter_variance
        if at.network is not scan.readings.network:  # its corrections do not fit this topology
            return 0.0
        relative = correction.step * (v.conj() / (v.real**2 + v.imag**2 + 1e-30))
        islands = at.network.islands
        common = relative.imag[islands.reference]
        common[at.phasor_islands] = 0
        relative.imag -= common[islands.label] * islands.live
        saved = (STATIC - correction.coefficients) @ gains.bank.total_variances / gains.interval
        self._expected = _MEMORY * self._expected + rho * float(saved)
        self._found = _MEMORY * self._found + float(np.vdot(relative, relative).real)
        self._exact = rho < gains.meter_variance
        return min(max(_MARGIN * self._expected / self._found, 0), 1) if self._found else 1.0
