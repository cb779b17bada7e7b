"""The window's earlier states, by the Rauch-Tung-Striebel recursion in each mode.

A scan's correction K·ν reaches the state j scans back as C₁·…·Cⱼ·K·ν, with C = P·Fᴴ / P⁻ for each
step. That is one more function of r, so it takes no further solve.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from estimator.fitting.gauss_newton import moved
from estimator.fitting.readings import Readings
from estimator.learning.bank import INFORMATION
from estimator.learning.filter import Correction, mean_square
from grid.arrays import Complexes, Floats
from grid.transition import advance


@dataclass(eq=False)
class _Earlier:
    """One earlier scan of the window."""

    readings: Readings
    voltage: Complexes
    f_adjoint: Complexes  # of the step to the next state
    backward_gain: Floats  # P / P⁻, by r


class Smoother:
    """Keeps the window's states, and carries each correction back to the earlier ones."""

    def __init__(self, window: int) -> None:
        self._earlier: deque[_Earlier] = deque(maxlen=window)

    @property
    def states(self) -> list[tuple[Readings, Complexes]]:
        return [*((state.readings, state.voltage) for state in self._earlier), self._newest]

    def restart(self, readings: Readings, v: Complexes) -> None:
        self._earlier.clear()
        self._newest = readings, v

    def add(self, readings: Readings, v: Complexes, f: Complexes) -> None:
        last = _Earlier(*self._newest, f.conj().T, np.ones(len(INFORMATION)))
        self._earlier.append(last)
        self._newest = readings, v

    def correct(self, correction: Correction, trust: float) -> None:
        """For the newest scan. `trust` is the share of the correction that is published."""
        if not self._earlier:
            return
        found, earlier = correction.innovation, list(reversed(self._earlier))
        gains, span = found.gains, self._newest[0].step - earlier[0].readings.step
        added = span * gains.process_variance * gains.information / gains.meter_variance
        growth = max(mean_square(earlier[0].f_adjoint), 1e-12)
        earlier[0].backward_gain = np.maximum(1 - added / gains.prior, 0) / growth
        reach = np.cumprod([state.backward_gain for state in earlier], axis=0)
        coefficients = trust * gains.corrections(reach * gains.gain)
        steps = [found.step(of_state) * correction.frame for of_state in coefficients]
        for back, state in enumerate(earlier):
            steps[back:] = [advance(state.f_adjoint, step) for step in steps[back:]]
            state.voltage = moved(state.voltage, steps[back])
