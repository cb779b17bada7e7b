"""The voltages of a run's last steps. Each step is read from the database only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from grid.arrays import Complexes, Ints
from gridloop.pages.drawing import Drawing
from store import series
from store.span import Span

# These bound the page's memory and the time of a request, however long the run has been going.
_MOST_STEPS, _MOST_VOLTAGES = 300, 600_000


@dataclass(frozen=True, eq=False)
class Window:
    """The steps that the live page shows."""

    estimators: Sequence[str]
    steps: Ints
    voltages: Complexes  # by series, the truth first, then by step and bus

    @property
    def has_truth(self) -> bool:
        return bool(np.isfinite(self.voltages[0, :, 0]).any())

    def newest(self, *rows: int) -> int:
        """The last position at which those series are all stored; the last of all if none is."""
        stored = np.isfinite(self.voltages[list(rows), :, 0].sum(axis=0))
        return len(stored) - 1 - int(stored[::-1].argmax())


class WindowReader:
    """Reads the windows of one run, and keeps the steps that the next one will have again."""

    def __init__(self, drawing: Drawing, estimators: Sequence[str]) -> None:
        self._drawing, self.estimators = drawing, estimators
        self._voltages: dict[int, Complexes] = {}  # by step

    def read(self, newest: int) -> Window | None:
        """None while there is no step."""
        drawing = self._drawing
        width = (len(self.estimators) + 1) * len(drawing.labels)
        length = min(_MOST_STEPS, max(_MOST_VOLTAGES // width, 10))
        span = Span(max(newest + 1 - length, 0))
        steps = series.stored_steps(drawing.database, drawing.run["run_id"], span)[: 2 * length]
        return Window(self.estimators, steps, self._voltages_at(steps)) if len(steps) else None

    def _voltages_at(self, steps: Ints) -> Complexes:
        """By series, step and bus. In real time, any series may be stored later than the others."""
        drawing, complete = self._drawing, self._last_complete_step()
        kept = list(takewhile(lambda s: s <= complete and s in self._voltages, steps.tolist()))
        self._voltages = {step: self._voltages[step] for step in kept}
        if len(lacking := steps[len(kept) :]):
            run_id, numbers = drawing.run["run_id"], drawing.grid.numbers
            fresh = series.read_all(drawing.database, run_id, self.estimators, lacking, numbers)
            self._voltages |= zip(lacking.tolist(), fresh.swapaxes(0, 1), strict=True)
        return np.stack(list(self._voltages.values()), axis=1)

    def _last_complete_step(self) -> int:
        """A series is stored in order, so it is complete up to the newest step read of it."""
        first = int(self._drawing.run["owner"] == "estimator")  # such a run has no truth
        newest = [
            max((step for step, v in self._voltages.items() if np.isfinite(v[row, 0])), default=-1)
            for row in range(first, len(self.estimators) + 1)
        ]
        return min(newest, default=-1)
