"""What a page shows, as plain data. page.js draws it, and never takes any of it for markup."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from grid.arrays import Floats
from gridloop.listings import Listing

Values = Mapping[str, Floats]  # each by series and position


@dataclass(frozen=True, eq=False)
class Dataset:
    """One row for each series at each position of the index."""

    index: Mapping[str, Sequence[Any]]
    values: Values = field(default_factory=dict)
    series: Sequence[str] = ("",)

    def rows(self, values: Values) -> list[dict[str, Any]]:
        count = len(next(iter(self.index.values())))
        columns = {key: list(column) * len(self.series) for key, column in self.index.items()}
        columns["series"] = [name for name in self.series for _ in range(count)]
        for key, numbers in {**self.values, **values}.items():
            columns[key] = [x if np.isfinite(x) else None for x in numbers.ravel().tolist()]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@dataclass(frozen=True, eq=False)
class Menu:
    """Each choice adds its values to a figure's dataset "main". Several figures may share it."""

    name: str
    labels: Sequence[str]
    values: Mapping[int, Values]  # a live page has only those of the choice that it asked for
    asks: Sequence[int] = ()  # by choice: what a live page then asks for, if not its position


@dataclass(frozen=True, eq=False)
class Figure:
    """A chart with its data."""

    name: str  # of its file
    title: str
    caption: str
    spec: dict[str, Any]  # Vega-Lite
    data: Mapping[str, Dataset]
    menu: Menu | None = None
    chosen: int = 0

    def standalone(self) -> dict[str, Any]:
        """The chosen view, with its data and title."""
        chosen = self.menu.values[self.chosen] if self.menu else {}
        data = {
            name: dataset.rows(chosen if name == "main" else {})
            for name, dataset in self.data.items()
        }
        title = f"{self.title}: {self.menu.labels[self.chosen]}" if self.menu else self.title
        return self.spec | {"datasets": data, "title": title}


@dataclass(frozen=True)
class Table:
    """A listing with a title."""

    name: str
    title: str
    caption: str
    listing: Listing
    elements: Sequence[int | None] = ()  # by row: what a click on it shows
    alerts: Sequence[bool] = ()  # by row: whether it stands out


@dataclass(frozen=True)
class Text:
    """Preformatted text, such as a scenario file."""

    name: str
    title: str
    caption: str
    text: str


@dataclass(frozen=True)
class Statement:
    """Prose, one paragraph to a sentence."""

    name: str
    title: str
    caption: str
    sentences: Sequence[str]


Section = Figure | Table | Text | Statement


@dataclass(frozen=True)
class Page:
    """A report, or one state of the live page."""

    title: str
    facts: Sequence[str]
    sections: Sequence[Section]
    panes: Mapping[str, str] = field(default_factory=dict)  # by section of a live page

    @property
    def figures(self) -> list[Figure]:
        return [section for section in self.sections if isinstance(section, Figure)]

    def plain(self) -> dict[str, Any]:
        menus = {figure.menu.name: figure.menu for figure in self.figures if figure.menu}
        return {
            "title": self.title,
            "facts": self.facts,
            "panes": self.panes,
            "menus": {
                name: {
                    "labels": menu.labels,
                    "asks": menu.asks,
                    "values": {i: _packed(v) for i, v in menu.values.items()},
                }
                for name, menu in menus.items()
            },
            "sections": [
                _plain(section)
                for section in self.sections
                if not isinstance(section, Table) or section.listing.rows or section.caption
            ],
        }


def _plain(section: Section) -> dict[str, Any]:
    if not isinstance(section, Figure):
        return asdict(section)
    data = {
        name: vars(dataset) | {"values": _packed(dataset.values)}
        for name, dataset in section.data.items()
    }
    return vars(section) | {"data": data, "menu": section.menu and section.menu.name}


def _packed(values: Values) -> dict[str, str]:
    """Little-endian float32 in base64: a third of the size of the same digits in JSON."""
    with np.errstate(over="ignore"):
        return {k: base64.b64encode(v.astype("<f4").tobytes()).decode() for k, v in values.items()}
