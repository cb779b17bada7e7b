"""A run and its grid, as every figure needs them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Case
from gridloop.pages.layout import on_map, place_buses
from gridloop.pages.model import Dataset
from gridloop.pages.time_axis import TimeAxis
from store import incidents
from store.database import Database
from store.models import read_model
from store.series import StoredGrid

_MOST_MARKS, _MOST_EVENTS = 16, 2000


@dataclass(eq=False)
class Drawing:
    """The run that a page is drawn from. Its buses are in the order of their numbers."""

    database: Database
    run: Mapping[str, Any]
    grid: StoredGrid

    def __post_init__(self) -> None:
        self.follow(self.run)

    def follow(self, run: Mapping[str, Any]) -> None:
        """Takes the same run's newest row, since a live run goes on."""
        self.run, self.time = run, TimeAxis.of(self.database, run)

    @cached_property
    def labels(self) -> list[str]:
        pairs = zip(self.grid.numbers.tolist(), self.grid.names, strict=True)
        return [f"{number} ({name})" if name else str(number) for number, name in pairs]

    @cached_property
    def branch_labels(self) -> list[str]:
        names = self.model.branches.name if self.model else [""] * len(self.grid.ends)
        ends = self.grid.numbers[self.grid.ends].tolist()
        return [
            f"{row} ({name or f'{one}–{other}'})"
            for row, (name, (one, other)) in enumerate(zip(names, ends, strict=True), 1)
        ]

    @cached_property
    def model(self) -> Case | None:
        """None for a run from before networks were stored."""
        return read_model(self.database, self.run)

    @cached_property
    def columns(self) -> Ints:
        """By bus of the model: its position here."""
        assert self.model is not None
        return np.searchsorted(self.grid.numbers, self.model.buses.number)

    @cached_property
    def places(self) -> tuple[Floats, bool]:
        """By bus, from 0 to 1; and whether those are from the case's coordinates."""
        mapped = None
        if self.model is not None:
            mapped = on_map(self.model.buses.location[np.argsort(self.columns)], self.grid.ends)
        if mapped is None:
            return place_buses(len(self.grid.numbers), self.grid.ends), False
        return mapped, True

    def element_words(self, target: str) -> str:
        """Such as "branch 38 (26–30)" for "branch38". A meter keeps its name."""
        if not (found := re.fullmatch(r"(branch|bus|generator)(\d{1,9})", target)):
            return target
        is_row = found[1] == "branch" and 0 < int(found[2]) <= len(self.grid.ends)
        return f"{found[1]} {self.branch_labels[int(found[2]) - 1] if is_row else found[2]}"

    def event_words(self, event: Mapping[str, Any]) -> str:
        action = event["action"].removesuffix("-generator").replace("-", " ")
        value = "" if event["value"] is None else f", {event['value']:.4g}"
        return f"{action}: {self.element_words(event['target'])}{value}"

    def event_marks(self, steps: Ints) -> Dataset:
        """Events that would overlap on a figure of these steps share one mark."""
        first, last, marks = int(steps[0]), int(steps[-1]), []
        events = incidents.events(self.database, self.run["run_id"], first, last, _MOST_EVENTS)
        width = (last + 1 - first) / _MOST_MARKS
        for _, near in groupby(reversed(events), lambda event: (event["step"] - first) // width):
            event, *others = near
            more = f", and {len(others)} more" if others else ""
            marks.append((event["step"], self.event_words(event) + more))
        places = self.time.places([step for step, _ in marks]) if marks else []
        return Dataset({"time": places, "label": [label for _, label in marks]})
