"""Where a run's steps lie in time: at a log's dates, at the grid's time, or at their numbers."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.readers.times import format_time
from store import history
from store.database import Database

# Each with its seconds, and the longest run that is counted in it.
_UNITS = (("s", 1, 600), ("min", 60, 4 * 3600), ("h", 3600, np.inf))
_TIME_OF_DAY = "hours since midnight"
_DATE_FORMATS = {"hours": "%H:%M", "minutes": "%H:%M", "date": "%d %b", "day": "%d %b"}


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A step lies at start + step × pace, in `unit`. A log's lie at their dates instead."""

    title: str = "step"
    unit: str = ""
    pace: float = 1.0
    start: float = 0.0
    basis: str = "undated"
    steps: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    dates_s: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, database: Database, run: Mapping[str, Any]) -> "TimeAxis":
        """The linear model in lockstep has no time, and nor has an undated log."""
        if run["clock"] == "log":
            times, basis = history.scan_times(database, run)
            if basis == "undated" or not times:
                return cls("scan")
            steps, title = sorted(times), "time (UTC)" if basis == "utc" else "time"
            dates_s = np.array([times[step] for step in steps])
            return cls(title, "", run["period_s"], 0, basis, np.array(steps), dates_s)
        dynamics = json.loads(run["settings"]).get("dynamics") or {}
        if dynamics.get("model", "linear") == "linear" and run["clock"] != "realtime":
            return cls()
        step_s = dynamics.get("step_s") or run["period_s"]
        length_s = run["steps"] * step_s
        unit, seconds = next((unit, size) for unit, size, longest in _UNITS if length_s <= longest)
        if unit == "h" and dynamics.get("model") == "loads":
            return cls(_TIME_OF_DAY, unit, step_s / seconds, dynamics["start_hour"])
        return cls(f"time ({unit})", unit, step_s / seconds)

    def places(self, steps: Sequence[int] | Ints) -> list[float]:
        """Where those steps lie on the axis. Dates are in ms since 1970."""
        at = np.asarray(steps)
        if self.basis == "undated":
            return np.round(self.start + at * self.pace, 6).tolist()
        beyond_s = np.maximum(at - self.steps[-1], 0) * self.pace
        return np.round(1e3 * (np.interp(at, self.steps, self.dates_s) + beyond_s)).tolist()

    def index(self, steps: Ints) -> dict[str, list[Any]]:
        return {"step": steps.tolist(), "time": self.places(steps)}

    def words(self, step: int) -> str:
        if self.basis != "undated":
            return format_time(np.interp(step, self.steps, self.dates_s), self.basis)
        if not self.unit:
            return f"{self.title} {step:,}"
        if self.title == _TIME_OF_DAY:
            day, minutes = divmod(round(60 * self.places([step])[0]), 24 * 60)
            clock = f"{minutes // 60:02}:{minutes % 60:02}"
            return f"day {day + 1}, {clock}" if day else clock
        return f"{self.places([step])[0]:,.2f}".removesuffix(".00") + f" {self.unit}"

    def encoding(self, name: str = "time") -> dict[str, Any]:
        """For Vega-Lite."""
        shared = {"field": name, "title": self.title}
        if self.basis != "undated":
            scale = {"type": "utc", "nice": False}
            return shared | {"type": "temporal", "scale": scale, "axis": {"format": _DATE_FORMATS}}
        axis = {} if self.unit else {"format": "d", "tickMinStep": 1}
        return shared | {
            "type": "quantitative",
            "scale": {"zero": False, "nice": False},
            "axis": axis,
        }

    def tooltips(self) -> list[dict[str, Any]]:
        time: dict[str, Any] = {"field": "time", "title": self.title}
        if self.basis != "undated":
            time |= {"type": "temporal", "format": "%Y-%m-%d %H:%M:%S", "formatType": "utc"}
        has_time = self.unit or self.basis != "undated"
        return [{"field": "step"}, time] if has_time else [{"field": "step"}]
