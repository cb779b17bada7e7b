"""One pass over a run's voltages, which keeps what its report needs and no more."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from gridloop.pages.figures import binned, squared_errors
from store import series
from store.database import Database
from store.runs import estimators_of
from store.span import Span

_TRACE_POINTS, _TRACE_VALUES = 500, 10_000_000


@dataclass(frozen=True, eq=False)
class Digest:
    """A run's errors by step and by bus, and a sample of its voltages."""

    estimators: list[str]
    steps: Ints
    by_step: Floats  # mean squared errors by estimator; NaN without a truth or a score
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
    span: Span,
    on_part: Callable[[Ints, Complexes], None] | None = None,
) -> Digest:
    """`on_part` sees each stretch of steps, with its voltages by series, step and bus."""
    estimators, steps = estimators_of(database, run_id), series.stored_steps(database, run_id, span)
    width = (len(estimators) + 1) * len(numbers)
    stride = max(math.ceil(len(steps) / max(min(_TRACE_POINTS, _TRACE_VALUES // width), 2)), 1)
    by_step = np.zeros((len(estimators), len(steps)))
    by_bus, counts = np.zeros((2, len(estimators), len(numbers)))
    samples = [np.zeros((len(estimators) + 1, 0, len(numbers)), complex)]
    shares = span.query(
        database, f"SELECT * FROM {span.view('shares')} WHERE run_id = :run", run=run_id
    )
    own_steps = {row["estimator"]: row["own_steps"] for row in shares}
    scored = np.array([1 if own_steps.get(name) else np.nan for name in estimators])
    with np.errstate(all="ignore"):
        for part in series.in_parts(steps, width):
            voltages = series.read_all(database, run_id, estimators, steps[part], numbers)
            if on_part is not None:
                on_part(steps[part], voltages)
            squared = squared_errors(voltages) * scored[:, None, None]
            by_step[:, part] = binned(squared, len(numbers))[..., 0]
            by_bus += np.nansum(squared, axis=1)
            counts += (~np.isnan(squared)).sum(axis=1)
            samples.append(voltages[:, -part.start % stride :: stride].copy())
        return Digest(estimators, steps, by_step, by_bus / counts, stride, np.hstack(samples))
