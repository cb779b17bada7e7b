"""F[k] as an estimator knows it: fixed, a function of the step, or learnt by Holt's method.

Where there are angle readings, each island's common rotation is part of it.
"""

from collections.abc import Callable

import numpy as np

from estimator.fitting.readings import Readings
from estimator.rotation import Rotation, RotationTracker
from grid.arrays import Complexes, Floats
from grid.errors import located
from grid.transition import advance, as_matrix, as_transition, compose

_LONGEST_PRODUCT = 10_000


class Transition:
    """Gives F between two scans, and learns from the method's estimates."""

    def __init__(self, spec: object, n_bus: int) -> None:
        self._n_bus = n_bus
        self._by_step: Callable[[int], object] | None = spec if callable(spec) else None
        self._holt = _Holt() if isinstance(spec, str) and spec.lower() == "holt" else None
        self._f = self._checked(1 if self._holt else self._by_step(0) if self._by_step else spec)
        self.is_full = self._f.ndim == 2
        self.is_identity = (
            not (self._by_step or self._holt or self.is_full) and (self._f == 1).all()
        )
        self._tracker, self._last = RotationTracker(), np.ones(n_bus, complex)
        self._rotated = np.ones(n_bus, complex)  # by all the steps so far
        self.rotation: Rotation | None = None  # in the latest step

    def between(self, old: Readings, new: Readings, angle_variance: float = 0) -> Complexes:
        """What takes the state from one scan to the next. Call it once for each pair.

        `angle_variance` is what the method's process noise gives an angle in one step.
        """
        f = self._product(old.step, new.step)
        if not len(new.network.angles):
            return f
        self.rotation = self._tracker.step(
            old, new, self._last, advance(f, self._last), angle_variance
        )
        self._rotated = self._rotated * (rotation := np.exp(1j * self.rotation.angle))
        return rotation[:, None] * f if f.ndim == 2 else rotation * f

    @property
    def frequency_offset(self) -> Floats | None:
        """By bus, in cycles a step."""
        return self.rotation.rate / (2 * np.pi) if self.rotation else None

    @property
    def angle_variance(self) -> Floats | float:
        """By bus: that of the common angle, which the method's own covariance leaves out."""
        return self.rotation.angle_variance if self.rotation else 0.0

    def _product(self, earlier: int, later: int) -> Complexes:
        if self._by_step is None:
            steps = 1 if self._holt else later - earlier  # a trend is not trusted across a gap
            return np.linalg.matrix_power(self._f, steps) if self.is_full else self._f**steps
        product = np.ones(self._n_bus, complex)
        for step in range(max(earlier, later - _LONGEST_PRODUCT), later):
            product = compose(self._checked(self._by_step(step)), product)
        self.is_full |= product.ndim == 2
        return as_matrix(product) if self.is_full else product

    def learn(self, estimate: Complexes, restart: bool = False) -> None:
        self._last = estimate
        if restart:
            self._tracker.after_jump()
        if self._holt:
            self._f = self._holt.update(estimate / self._rotated, restart)

    def _checked(self, spec: object) -> Complexes:
        with located(place="transition"):
            return as_transition(spec, self._n_bus)


class _Holt:
    """Linear exponential smoothing of each bus. F is the ratio of forecast to estimate."""

    LEVEL, TREND = 0.8, 0.3

    def __init__(self) -> None:
        self._state: tuple[Complexes, Complexes] | None = None

    def update(self, v: Complexes, restart: bool) -> Complexes:
        level, trend = (v, 0 * v) if restart or self._state is None else self._state
        new_level = self.LEVEL * v + (1 - self.LEVEL) * (level + trend)
        trend = self.TREND * (new_level - level) + (1 - self.TREND) * trend
        self._state = new_level, trend
        ratio = np.divide(new_level + trend, v, out=np.ones_like(v), where=v != 0)
        return np.where(np.abs(ratio - 1) < 0.5, ratio, 1)
