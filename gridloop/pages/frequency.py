"""The figure of a run's frequency."""

import json
import math
from collections.abc import Sequence

import numpy as np

from grid.arrays import Ints
from gridloop.pages import charts
from gridloop.pages.drawing import Drawing
from gridloop.pages.figures import MOST_POINTS, binned, over_time
from gridloop.pages.model import Figure
from store import dynamics
from store.span import Span

_LEAST_SPAN_HZ = 0.02


def frequency_figure(
    drawing: Drawing, estimators: Sequence[str], steps: Ints, has_truth: bool
) -> Figure | None:
    """None for a simulated grid at its nominal frequency, and for a real one without phasors."""
    database, run, span = drawing.database, drawing.run, Span(int(steps[0]), int(steps[-1]))
    true = {
        step: np.percentile(hz, (50, 0, 100))
        for step, _, numbers in dynamics.read_steps(
            database, run["run_id"], "true_frequencies", span
        )
        if len(hz := numbers[~np.isnan(numbers[:, 0]), 0])
    }
    if has_truth and not true:
        return None
    offsets = {
        name: found
        for name in estimators
        if (found := dynamics.estimated_offsets(database, run["run_id"], name, span))
    }
    if not (true or offsets):
        return None
    # By series, then the line and the band's two edges, then by step.
    values = np.full((1 + len(estimators), 3, len(steps)), np.nan)
    values[0] = np.transpose([true.get(step, [np.nan] * 3) for step in steps.tolist()])
    nominal_hz, pace = _nominal_and_pace(drawing) if true else (0, 1)
    for row, name in enumerate(estimators, 1):
        offset_hz = offsets.get(name, {})
        values[row, 0] = [
            nominal_hz + pace * offset_hz.get(step, np.nan) for step in steps.tolist()
        ]
    stride, names = math.ceil(len(steps) / MOST_POINTS), [charts.TRUTH, *estimators]
    parts = zip(("hz", "low", "high"), (np.nanmean, np.nanmin, np.nanmax), strict=True)
    data = {key: binned(values[:, k], stride, reduce) for k, (key, reduce) in enumerate(parts)}
    captions = []
    if true:
        captions.append("The truth is the median over the buses, and its band spans them all.")
    if offsets:
        captions.append("An estimate is the rate at which the reference bus's island rotates.")
    title = "frequency (Hz)" if true else "off the nominal frequency (Hz)"
    return Figure(
        "frequency",
        "Frequency",
        " ".join(captions),
        charts.curves(names, drawing.time, charts.Quantity("hz", title, _LEAST_SPAN_HZ), band=True),
        over_time(drawing, steps, stride, data, names),
    )


def _nominal_and_pace(drawing: Drawing) -> tuple[float, float]:
    """The nominal frequency in Hz, and the wall-clock seconds that a second of the grid takes."""
    settings, period_s = json.loads(drawing.run["settings"]), drawing.run["period_s"]
    plant, pmus = settings["dynamics"], settings["pmus"]
    nominal_hz = plant["nominal_hz"] or (pmus[0]["nominal_hz"] if pmus else 60)
    return nominal_hz, period_s / (plant["step_s"] or period_s)
