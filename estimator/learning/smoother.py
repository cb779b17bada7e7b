"""The window's earlier states, by the Rauch-Tung-Striebel recursion in each mode.

A scan's correction K·ν reaches the state j scans back as C₁·…·Cⱼ·K·ν, with C = P·Fᴴ / P⁻ for each
step. That is one more function of r, so it takes no further solve.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from estimator.fitting.gauss_newton import moved
from estimator.fitting.readings import Readings
from estimator.learning.filter import Correction
from estimator.learning.modes import Gains
from grid.arrays import Complexes, Floats
from grid.transition import advance


@dataclass(eq=False)
class WindowState:
    readings: Readings
    voltage: Complexes
    f: Complexes | None = None  # to the next state
    backward_gain: Floats | float = 1.0  # P / P⁻, by r


class Smoother:
    def __init__(self, length: int) -> None:
        self.states: deque[WindowState] = deque(maxlen=length)

    def restart(self, readings: Readings, v: Complexes) -> None:
        self.states.clear()
        self.states.append(WindowState(readings, v))

    def add(
        self, readings: Readings, v: Complexes, f: Complexes, correction: Correction | None, trust: float
    ) -> None:
        """`trust` is the share of the filter's correction that is published."""
        last = self.states[-1]
        self.states.append(WindowState(readings, v))
        last.f, earlier = f, list(self.states)[-2::-1]
        if correction is None or not earlier:
            return
        gains = correction.innovation.gains
        last.backward_gain = _backward_gain(gains, readings.step - last.readings.step, f)
        reach = np.cumprod([state.backward_gain * np.ones_like(gains.gain) for state in earlier], axis=0)
        steps = [trust * correction.step(c) for c in gains.corrections(reach * gains.gain)]
        for back, state in enumerate(earlier):
            assert state.f is not None
            steps[back:] = [advance(state.f.conj().T, step) for step in steps[back:]]
            state.voltage = moved(state.voltage, steps[back])


def _backward_gain(gains: Gains, span: int, f: Complexes) -> Floats:
    added = span * gains.process_variance * gains.information / gains.meter_variance
    return (1 - added / gains.prior).clip(min=0) / max(float(np.vdot(f, f).real) / len(f), 1e-12)
