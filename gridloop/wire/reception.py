"""What arrived for one step, and what did not."""

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.case import Topology
from grid.scan import Scan, with_held
from scenarios.plan import Plan

QUALITIES = "not due", "good", "invalid", "stale", "missing", "held"  # in the order of their codes
NOT_DUE, GOOD, INVALID, HELD = 0, 1, 2, 5

_FLOAT32_ROUNDING = 2e-7  # relative; a tap that differs by less has not moved


class Reception:
    """One step's values and their qualities, by signal as in `gridloop.wire.signals`."""

    def __init__(self, plan: Plan, step: int) -> None:
        self.step, self._plan, self._meters = step, plan, len(plan.meters)
        self._values = np.full(self._meters + 2 * plan.case.n_branch, np.nan)
        self._quality = np.zeros(len(self._values), np.int8)
        self.gaps: dict[str, str] = {}  # by device

    def take(self, signals: Ints, values: Floats) -> None:
        good = np.isfinite(values)
        self._values[signals] = np.where(good, values, np.nan)
        self._quality[signals] = np.where(good, GOOD, INVALID)

    def hold(self, signals: Ints) -> None:
        """Marks good values as held: they are known only to lie within their deadbands."""
        self._quality[signals] = np.where(
            self._quality[signals] == GOOD, HELD, self._quality[signals]
        )

    def take_phasors(self, magnitudes: Ints, values: Complexes) -> None:
        """Each angle's meter follows its magnitude's."""
        size = np.abs(values)
        self.take(magnitudes, size)
        self.take(magnitudes + 1, np.where(np.isfinite(size), np.angle(values), np.nan))

    def mark_gap(self, device: str, signals: Ints, quality: str) -> None:
        self._values[signals] = np.nan
        self._quality[signals], self.gaps[device] = QUALITIES.index(quality), quality

    def mark_rest_missing(self, device: str, signals: Ints) -> None:
        """Those of its signals of which nothing has been said are missing."""
        if not (quality := self._quality[signals]).all():
            self.mark_gap(device, signals[quality == NOT_DUE], "missing")

    @property
    def quality(self) -> Ints:
        """By meter."""
        return self._quality[: self._meters].astype(np.int64)

    def scan(self, known: Topology) -> Scan:
        """A breaker or tap that was not heard from stays as it was `known`."""
        closed, tap = self._values[self._meters :].reshape(2, -1)
        moved = np.abs(tap - known.tap) > _FLOAT32_ROUNDING * known.tap
        now = Topology(
            np.where(np.isnan(closed), known.closed, closed > 0.5), np.where(moved, tap, known.tap)
        )
        scan = Scan(self.step, self._values[: self._meters], known if now == known else now)
        return with_held(scan, self._plan.sigmas, self._plan.deadbands, self.quality == HELD)
