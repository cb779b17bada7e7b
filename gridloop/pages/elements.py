"""The buses, branches and meters of a run in one numbering, so that a click can name any."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from grid.meters import Meter
from gridloop.pages.drawing import Drawing
from gridloop.pages.model import Dataset
from store.history import read_meters

_ALONG_BRANCH, _BESIDE_BUS = 0.2, 0.024  # where a meter is drawn: of its length, and of the figure


class Elements:
    """Buses come first, in the order of their numbers, then branches, then meters."""

    def __init__(self, drawing: Drawing) -> None:
        self._drawing, grid, case = drawing, drawing.grid, drawing.model
        self.meters = read_meters(drawing.database, drawing.run["run_id"]) if case else []
        self.first_branch = len(grid.numbers)
        self.first_meter = self.first_branch + len(grid.ends)
        self.count = self.first_meter + len(self.meters) if case else self.first_branch
        self._by_name = {f"bus{number}": k for k, number in enumerate(grid.numbers.tolist())}
        self._by_name |= {f"branch{k + 1}": self.first_branch + k for k in range(len(grid.ends))}
        self._by_name |= {meter.name: self.first_meter + k for k, meter in enumerate(self.meters)}
        self._metered: dict[int, list[int]] = defaultdict(list)  # by bus or branch
        for k, meter in enumerate(self.meters, self.first_meter):
            self._metered[self.host(meter)].append(k)

    def named(self, target: str) -> int | None:
        """The element that an alarm's or an event's target names, if it can be shown."""
        element = self._by_name.get(target, self.count)
        return element if element < self.count else None

    def meter(self, element: int) -> Meter | None:
        return self.meters[element - self.first_meter] if element >= self.first_meter else None

    def host(self, meter: Meter) -> int:
        """The bus or branch that it is on."""
        assert self._drawing.model is not None
        if meter.row:
            return self.first_branch + meter.row - 1
        return int(self._drawing.columns[meter.bus_index(self._drawing.model)])

    def meters_on(self, host: int) -> list[int]:
        return self._metered.get(host, [])

    def label(self, element: int) -> str:
        if meter := self.meter(element):
            return f"meter {meter.name}"
        if element >= self.first_branch:
            return f"branch {self._drawing.branch_labels[element - self.first_branch]}"
        return f"bus {self._drawing.labels[element]}"

    def around(self, element: int) -> list[int]:
        """Its bus or branch, the meters on that, and the branches or buses that it is joined to."""
        meter, ends = self.meter(element), self._drawing.grid.ends
        host = self.host(meter) if meter else element
        if host >= self.first_branch:
            joined = ends[host - self.first_branch]
        else:
            joined = self.first_branch + np.flatnonzero((ends == host).any(axis=1))
        return [k for k in (host, *self.meters_on(host), *joined.tolist()) if k < self.count]

    def markers(self, alarmed: Collection[int | None]) -> Dataset:
        """One for each bus and branch end that has meters. It shows any that has an alarm."""
        places: dict[tuple[int, bool], list[int]] = defaultdict(list)
        for k, meter in enumerate(self.meters, self.first_meter):
            places[self.host(meter), meter.end == "to"].append(k)
        xy, at = self._drawing.places[0], np.zeros((len(places), 2))
        for row, (host, is_to) in enumerate(places):
            if host < self.first_branch:
                at[row] = xy[host] + _BESIDE_BUS * np.array([1, -1]) * min(1, 30 / len(xy)) ** 0.4
            else:
                ends = xy[self._drawing.grid.ends[host - self.first_branch]]
                near, far = ends[::-1] if is_to else ends
                at[row] = near + _ALONG_BRANCH * (far - near)
        shown = [max(group, key=lambda k: k in alarmed) for group in places.values()]
        labels = [
            ", ".join(self.meters[k - self.first_meter].name for k in group)
            for group in places.values()
        ]
        alarms = np.array([k in alarmed for k in shown], float)
        return Dataset(
            {"element": shown, "label": labels}, {"x": at[:, 0], "y": at[:, 1], "alarm": alarms}
        )
