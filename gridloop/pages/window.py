"""The voltages of a run's last steps. Each step is read from the database only once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Ints
from gridloop.pages.drawing import Drawing
from store import series
from store.span import Span

_MOST_STEPS, _MOST_VOLTAGES = 300, 600_000


@dataclass(frozen=True, eq=False)
class Window:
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
        """In real time, any of the series may come after the others."""
        run, kept = self._drawing.run, {step: self._voltages.get(step) for step in steps.tolist()}
        # A series is stored in order, so it is complete up to its newest step.
        first = int(run["owner"] == "estimator")  # which has no truth
        newest = [
            max((s for s, v in self._voltages.items() if np.isfinite(v[own, 0])), default=-1)
            for own in range(first, len(self.estimators) + 1)
        ]
        settled = [v is not None and step <= min(newest, default=step) for step, v in kept.items()]
        if len(lacking := steps[settled.index(False) if False in settled else len(steps) :]):
            database, numbers = self._drawing.database, self._drawing.grid.numbers
            fresh = series.read_all(database, run["run_id"], self.estimators, lacking, numbers)
            kept |= zip(lacking.tolist(), fresh.swapaxes(0, 1), strict=True)
        self._voltages = {step: v for step, v in kept.items() if v is not None}
        return np.stack(list(self._voltages.values()), axis=1)
