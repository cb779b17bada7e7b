"""All the states as one vector, integrated by the classical Runge-Kutta method."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from grid.arrays import Complexes, Floats
from simulator.models.machines import rotors
from simulator.models.machines.start import Start
from simulator.models.machines.unit import ROLES

LONGEST_STEP_S = 1 / 240  # by default: a quarter of a cycle at 60 Hz
_STABLE = 2.2  # step × fastest mode; the method is stable up to 2.78
_PROBES, _PROBE_SIZE = 40, 1e-7  # power iterations for that mode, and their finite difference


class System:
    """dx/dt = f(x, v(x)). Each kernel works on its own slice of x and of dx/dt."""

    def __init__(self, start: Start, longest_step_s: float | None) -> None:
        self._network, machines = start.network, start.machines
        sizes = (len(of_unit) for states in start.states for of_unit in states.values())
        self._x, self._rates = np.zeros((2, rotors.STATES * len(machines) + sum(sizes)))
        self._used = 0
        x, dx = self._reserve(len(machines), rotors.STATES)
        x[:] = np.column_stack([machines["delta"], machines["speed"], machines["eq1"]])
        self._sources: list[Callable[[], None]] = [partial(rotors.publish, x, machines)]
        self._kernels: list[Callable[[], None]] = []
        self._owner = np.zeros(len(self._x), np.int64)  # by state: its machine
        self._owner[: x.size] = np.repeat(np.arange(len(machines)), rotors.STATES)
        self._add_units(start)
        self._kernels.append(partial(rotors.rates, dx, machines))
        self._moving: Floats | None = None  # by state, once a machine has stopped
        self.x = self._x.copy()
        self.step_s = min(longest_step_s or LONGEST_STEP_S, _STABLE / self._fastest_mode())

    def _reserve(self, units: int, states: int) -> tuple[Floats, Floats]:
        block = slice(self._used, self._used + units * states)
        self._used = block.stop
        return self._x[block].reshape(units, states), self._rates[block].reshape(units, states)

    def _add_units(self, start: Start) -> None:
        for role in ROLES:
            having = [(k, parts[role]) for k, parts in enumerate(start.parts) if role in parts]
            for model in dict.fromkeys(part.model for _, part in having):
                members = [k for k, part in having if part.model is model]
                units = np.array([start.parts[k][role].unit.item() for k in members], model.dtype)
                x, dx = self._reserve(len(units), model.states)
                x[:] = [start.states[k][role] for k in members]
                self._owner[self._used - x.size : self._used] = np.repeat(members, model.states)
                for kernel, stage in ((model.emf, self._sources), (model.rates, self._kernels)):
                    stage += [partial(kernel, units, x, dx, start.machines)] if kernel else []

    def stop(self, machine: int) -> None:
        """Freezes the states of a machine that has tripped."""
        self._moving = (self._owner != machine) * (1.0 if self._moving is None else self._moving)

    def voltages(self, x: Floats) -> Complexes:
        """v(x), in the network's own array, which the next call overwrites."""
        self._x[:] = x
        for source in self._sources:
            source()
        self._network.solve()
        return self._network.voltage

    def rates(self, x: Floats) -> Floats:
        """f(x, v(x)). The machines' signals are left as they are at x."""
        self.voltages(x)
        for kernel in self._kernels:
            kernel()
        return self._rates.copy() if self._moving is None else self._rates * self._moving

    def integrate(self, seconds: float) -> None:
        """Advances `x`, in equal steps of at most `step_s`."""
        count, x = math.ceil(seconds / self.step_s - 1e-9), self.x
        for _ in range(count):
            h = seconds / count
            k1 = self.rates(x)
            k2 = self.rates(x + h / 2 * k1)
            k3 = self.rates(x + h / 2 * k2)
            k4 = self.rates(x + h * k3)
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        self.x = x

    def angle_rates(self) -> tuple[Complexes, Floats, Floats]:
        """By bus: v, and the first and second time derivatives of its angle.

        They are central differences along the trajectory x(±ε) = x ± ε·ẋ + ε²·ẍ/2.
        """
        x, epsilon = self.x, self.step_s / 8
        rate = self.rates(x)
        ahead, behind = (self.rates(x + sign * epsilon * rate) for sign in (1, -1))
        middle = x + epsilon / 4 * (ahead - behind)
        after, before = (self.voltages(middle + sign * epsilon * rate).copy() for sign in (1, -1))
        self.rates(x)
        v = self._network.voltage.copy()
        forth, back = np.angle(after * v.conj()), np.angle(before * v.conj())
        return v, (forth - back) / (2 * epsilon), (forth + back) / epsilon**2

    def _fastest_mode(self) -> float:
        """The spectral radius of ∂f/∂x in 1/s, by power iteration."""
        direction, growths = np.random.default_rng(0).standard_normal(len(self.x)), []
        at_rest = self.rates(self.x)
        for _ in range(_PROBES):
            direction /= np.linalg.norm(direction) or 1
            direction = (self.rates(self.x + _PROBE_SIZE * direction) - at_rest) / _PROBE_SIZE
            growths.append(max(float(np.linalg.norm(direction)), 1.0))
        return math.exp(np.mean(np.log(growths[_PROBES // 2 :])))
