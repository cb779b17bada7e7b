"""The figures of one run, which the report and the live page share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.case import Case
from grid.readers.times import format_time
from gridloop.pages import charts
from gridloop.pages.layout import on_map, place_buses
from gridloop.pages.model import Dataset, Figure, Menu, Values
from store import history, incidents
from store.database import Database
from store.models import read_model
from store.rows import DIVERGED
from store.series import StoredGrid

MOST_POINTS = 1000
_TIMELINE_BINS = 300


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
    """For a logarithmic axis."""
    return np.where(values > 0, values, np.nan)


def parts(voltages: Complexes) -> Values:
    return {"re": voltages.real, "im": voltages.imag}


@dataclass(frozen=True, eq=False)
class Drawing:
    """A run and its grid, from which figures are made."""

    database: Database
    run: Mapping[str, Any]
    grid: StoredGrid

    @cached_property
    def labels(self) -> list[str]:
        pairs = zip(self.grid.numbers.tolist(), self.grid.names, strict=True)
        return [f"{number} ({name})" if name else str(number) for number, name in pairs]

    @cached_property
    def _xy(self) -> Floats:
        return (
            place_buses(len(self.grid.numbers), self.grid.ends) if self._map is None else self._map
        )

    @cached_property
    def model(self) -> Case | None:
        return read_model(self.database, self.run)

    @cached_property
    def _map(self) -> Floats | None:
        if self.model is None:
            return None
        order = np.argsort(self.model.buses.number)
        return on_map(self.model.buses.location[order], self.grid.ends)

    @cached_property
    def clock(self) -> tuple[Ints, Floats, str]:
        """For a log with dates: its steps, their times, and what those count from."""
        times, basis = history.scan_times(self.database, self.run)
        steps = sorted(times if basis != "undated" else ())
        return np.array(steps, np.int64), np.array([times[step] for step in steps]), basis

    def when(self, step: int) -> str:
        steps, times, basis = self.clock
        return format_time(np.interp(step, steps, times), basis) if len(steps) else f"step {step}"

    def axis(self, steps: Sequence[int] | Ints) -> list[Any]:
        """Where these steps lie along a figure: at their numbers, or at their times in ms."""
        known, times, _ = self.clock
        if not len(known):
            return np.asarray(steps).tolist()
        beyond = np.maximum(np.asarray(steps) - known[-1], 0) * self.run["period_s"]
        return np.round(1e3 * (np.interp(steps, known, times) + beyond)).tolist()

    def along(self, spec: charts.Spec) -> charts.Spec:
        return charts.over_time(spec, self.clock[2]) if len(self.clock[0]) else spec

    def rmse(self, estimators: Sequence[str], steps: Ints, squared: Floats) -> Figure:
        stride = math.ceil(len(steps) / MOST_POINTS)
        values = {"rmse": positive(np.sqrt(binned(squared, stride)))}
        over = f" and over {stride} steps" if stride > 1 else ""
        return Figure(
            "rmse",
            "RMSE by step",
            f"The root of the mean of |estimate − truth|² over live buses{over}.",
            charts.rmse_by_step(estimators, band=False),
            {"main": Dataset({"step": steps[::stride].tolist()}, values, estimators)},
        )

    def network(
        self, menu: Menu, title: str, caption: str, errors: bool, chosen: int = 0
    ) -> Figure:
        grid, xy, closed = self.grid, self._xy, self.grid.closed.astype(float)
        for branch, state in incidents.switched_branches(self.database, self.run["run_id"]).items():
            closed[branch - 1] = state
        (x, y), (x2, y2) = (xy[end].T for end in grid.ends.T)
        lines = {"x": x, "y": y, "x2": x2, "y2": y2, "closed": closed}
        places = "the branches, not from a map" if self._map is None else "the case's coordinates"
        buses = {"bus": grid.numbers.tolist(), "label": self.labels}
        return Figure(
            "network",
            "Network",
            f"{caption} Places follow from {places}. Open branches are dashed.",
            charts.network(len(xy), title, errors),
            {
                "main": Dataset(buses, {"x": xy[:, 0], "y": xy[:, 1]}),
                "branches": Dataset({"branch": list(range(1, len(closed) + 1))}, lines),
            },
            menu,
            chosen,
        )

    def times(self, estimators: Sequence[str], steps: Ints, times: Floats) -> Figure:
        """`times` are by estimator and step: the solve time, then the latency."""
        stride, live = math.ceil(len(steps) / MOST_POINTS), self.run["clock"] == "realtime"
        views = {
            view: {"ms": positive(binned(times[..., view], stride, np.nanmax))}
            for view in range(1 + live)
        }
        period_ms = 1e3 * self.run["period_s"]
        limit = {"label": [f"one period, {period_ms:,.4g} ms"], "ms": [period_ms]}
        caption = f"The longest of each {stride} steps. " if stride > 1 else ""
        pace = "of a log" if self.run["clock"] == "log" else "in lockstep"
        caption += (
            "An estimate is due one period after its sample; latency counts from the sample."
            if live
            else f"This run was {pace}. In real time, an estimate would be due within a period."
        )
        return Figure(
            "times",
            "Solve times",
            caption,
            self.along(charts.solve_times(estimators, "ms")),
            {
                "main": Dataset({"step": self.axis(steps[::stride])}, views[0], estimators),
                "limits": Dataset(limit),
            },
            Menu("time", ["solve time", "latency"], views) if live else None,
        )

    def timeline(self, estimators: Sequence[str], first: int, last: int) -> Figure | None:
        stride = math.ceil((last + 1 - first) / _TIMELINE_BINS)
        entries = incidents.timeline(
            self.database, self.run["run_id"], estimators, range(first, last + 1, stride)
        )
        rows = [_timeline_row(entry, stride) for entry in entries]
        if not rows:
            return None
        index = {key: [row[key] for row in rows] for key in rows[0]}
        index |= {key: self.axis(index[key]) for key in ("first", "stop")}
        lanes = list(dict.fromkeys(index["lane"]))
        caption = (
            "Events and faults are what the simulator did. The other lanes are what came of it."
        )
        return Figure(
            "timeline",
            "Timeline",
            "" if self.run["clock"] == "log" else caption,
            self.along(charts.timeline(lanes, *self.axis([first, last + 1]))),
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
