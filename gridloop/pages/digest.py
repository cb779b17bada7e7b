"""One pass over a run's voltages, which keeps what its report needs and no more."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from store import series
from store.database import Database
from store.runs import estimators_of

_TRACE_POINTS, _TRACE_VALUES = 500, 10_000_000


@dataclass(frozen=True, eq=False)
class Digest:
    estimators: list[str]
    steps: Ints
    by_step: Floats  # mean squared errors by estimator; NaN without a truth
    by_bus: Floats
    stride: int
    samples: Complexes  # at every stride-th step: by series (the truth first), step and bus

    @property
    def has_truth(self) -> bool:
        return bool(np.isfinite(self.samples[0]).any())


def digest(
    database: Database,
    run_id: int,
    numbers: Ints,
    on_part: Callable[[Ints, Complexes], None] | None = None,
) -> Digest:
    """`on_part` sees each stretch of steps, with its voltages by series, step and bus."""
    estimators, steps = estimators_of(database, run_id), series.stored_steps(database, run_id)
    width = (len(estimators) + 1) * len(numbers)
    stride = max(math.ceil(len(steps) / max(min(_TRACE_POINTS, _TRACE_VALUES // width), 2)), 1)
    by_step, counts = (
        np.zeros((len(estimators), len(steps))),
        np.zeros((len(estimators), len(numbers))),
    )
    by_bus, samples = counts.copy(), [np.zeros((len(estimators) + 1, 0, len(numbers)), complex)]
    with np.errstate(all="ignore"):
        for part in series.in_parts(steps, width):
            voltages = np.array(
                [
                    series.read_voltages(database, run_id, name, steps[part], numbers)
                    for name in (None, *estimators)
                ]
            )
            if on_part is not None:
                on_part(steps[part], voltages)
            squared = np.abs(voltages[1:] - voltages[0]) ** 2
            by_step[:, part] = squared.mean(axis=2)
            by_bus += np.nansum(squared, axis=1)
            counts += (~np.isnan(squared)).sum(axis=1)
            samples.append(voltages[:, -part.start % stride :: stride].copy())
        return Digest(estimators, steps, by_step, by_bus / counts, stride, np.hstack(samples))
