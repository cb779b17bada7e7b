"""The figures over time that the report and the live page share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from gridloop.pages import charts
from gridloop.pages.drawing import Drawing
from gridloop.pages.model import Dataset, Figure, Menu, Values
from store import incidents, series
from store.rows import DIVERGED

MOST_POINTS = 1000
_TIMELINE_BINS = 300
_SMALLEST = 1e-8


def binned(values: Floats, stride: int, reduce: Any = np.nanmean) -> Floats:
    """Over each `stride` entries of the last axis. NaN counts only where there is no number."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % stride)]
    padded = np.pad(values, padding, constant_values=np.nan)
    bins = padded.reshape(*values.shape[:-1], padded.shape[-1] // stride, stride)
    empty = np.isnan(bins).all(axis=-1)
    return np.where(empty, np.nan, reduce(np.where(empty[..., None], 0, bins), axis=-1))


def squared_errors(voltages: Complexes) -> Floats:
    """Of each series after the first, which is the truth. NaN at a dead bus."""
    sizes = np.minimum(np.abs(voltages[1:] - voltages[0]), DIVERGED)
    return np.where(voltages[0] != 0, sizes**2, np.nan)


def positive(values: Floats) -> Floats:
    """For a logarithmic axis, which is not to reach down into rounding noise."""
    return np.where(values > 0, np.maximum(values, _SMALLEST), np.nan)


def angles_deg(radians: Floats) -> Floats:
    """By series and step. They go on past ±180°, following the first series that is known."""
    lead = np.take_along_axis(radians, np.isfinite(radians).argmax(axis=0)[None], 0)[0]
    known, onward = np.isfinite(lead), lead.copy()
    onward[known] = np.unwrap(lead[known])
    return np.degrees(onward + np.angle(np.exp(1j * (radians - lead))))


def polar(voltages: Complexes) -> Values:
    """By series and step. A dead bus has no angle."""
    angles = np.where(voltages != 0, np.angle(voltages), np.nan)
    return {"vm": np.abs(voltages), "va": angles_deg(angles)}


def over_time(
    drawing: Drawing, steps: Ints, stride: int, values: Values, names: Sequence[str]
) -> dict[str, Dataset]:
    """The data of a figure of curves, which has a point at each `stride`-th step."""
    main = Dataset(drawing.time.index(steps[::stride]), values, names)
    return {"main": main, "events": drawing.event_marks(steps)}


def rmse_figure(drawing: Drawing, names: Sequence[str], steps: Ints, squared: Floats) -> Figure:
    stride = math.ceil(len(steps) / MOST_POINTS)
    values = {"rmse": positive(np.sqrt(binned(squared, stride)))}
    over = f" and over {stride} steps" if stride > 1 else ""
    return Figure(
        "rmse",
        "Voltage error",
        f"The root mean square of |estimate − truth| over live buses{over}.",
        charts.curves(names, drawing.time, charts.RMSE),
        over_time(drawing, steps, stride, values, names),
    )


def times_figure(drawing: Drawing, names: Sequence[str], steps: Ints) -> Figure:
    run = drawing.run
    times = np.array([series.read_times(drawing.database, run["run_id"], e, steps) for e in names])
    stride, live = math.ceil(len(steps) / MOST_POINTS), run["clock"] == "realtime"
    views = {
        view: {"ms": positive(binned(times[..., view], stride, np.nanmax))}
        for view in range(1 + live)
    }
    period_ms = 1e3 * run["period_s"]
    limit = Dataset({"label": [f"one period, {period_ms:,.4g} ms"], "ms": [period_ms]})
    caption = f"The longest of each {stride} steps. " if stride > 1 else ""
    pace = "of a log" if run["clock"] == "log" else "in lockstep"
    caption += (
        "An estimate is due one period after its sample; latency counts from the sample."
        if live
        else f"This run was {pace}. In real time, an estimate would be due within a period."
    )
    return Figure(
        "times",
        "Solve times",
        caption,
        charts.solve_times(names, drawing.time),
        over_time(drawing, steps, stride, views[0], names) | {"limits": limit},
        Menu("time", ["solve time", "latency"], views) if live else None,
    )


def timeline_figure(drawing: Drawing, names: Sequence[str], first: int, last: int) -> Figure | None:
    stride, time = math.ceil((last + 1 - first) / _TIMELINE_BINS), drawing.time
    steps = range(first, last + 1, stride)
    entries = incidents.timeline(drawing.database, drawing.run["run_id"], names, steps)
    if not (rows := [_timeline_row(entry, stride) for entry in entries]):
        return None
    index = {key: [row[key] for row in rows] for key in rows[0]}
    index |= {key: time.places(index[key]) for key in ("first", "stop")}
    caption = "Events and faults are what the simulator did. The other lanes are what came of it."
    return Figure(
        "timeline",
        "Timeline",
        "" if drawing.run["clock"] == "log" else caption,
        charts.timeline(list(dict.fromkeys(index["lane"])), time, *time.places([first, last + 1])),
        {"main": Dataset(index)},
    )


def _timeline_row(entry: Mapping[str, Any], stride: int) -> dict[str, Any]:
    """It is drawn at least one stride wide, so that a lone step of a long run still shows."""
    first, last, others = entry["first"], entry["last"], entry["targets"] - 1
    return {
        "lane": ": ".join(filter(None, (entry["lane"], entry["estimator"] or entry["kind"]))),
        "kind": entry["kind"] or entry["lane"],
        "first": first,
        "stop": max(last + 1, first + stride),
        "steps": f"{first} to {last}" if last > first else str(first),
        "what": f"{entry['target']}" + (f" and {others} more" if others else ""),
    }
