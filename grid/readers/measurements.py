"""The measurement file: one CSV row for each reading, and for each change of a switch."""

import csv
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from grid.case import Case, Topology
from grid.errors import InputError, located
from grid.meters import ANGLE_KINDS, Meter, named
from grid.readers.meter_list import PLACE_COLUMNS, meter_from_row
from grid.readers.sheet import Row, Sheet, as_text
from grid.scan import Scan

MAX_CELLS = 200_000_000  # steps × meters
_IDENTITY = ("kind", *PLACE_COLUMNS, "unit")


def read_measurements(path: str | Path, case: Case) -> tuple[tuple[Meter, ...], list[Scan]]:
    """The meters in order of first appearance, and a scan for each step, in order of step."""
    optional = ("step", *PLACE_COLUMNS, "unit")
    sheet = Sheet.with_columns(Path(path), ("kind", "value", "sigma"), optional)
    readings = _Readings(case)
    switching: dict[int, list[tuple[str, int, float]]] = defaultdict(list)
    with sheet.located():
        for row in sheet:
            step = row.whole("step") if "step" in sheet.positions else 0
            if step is None or step < 0:
                raise InputError(f"step is {row.text('step')!r}; it should be 0 or more")
            if (kind := row.text("kind").lower()) in ("breaker", "tap"):
                switching[step].append((kind, *_switch(row, kind, case)))
            else:
                readings.add(step, row)
    with located(path):
        return readings.scans(switching)


class _Readings:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._spellings: dict[tuple[str, ...], tuple[Meter, float, int]] = {}
        self._places: dict[tuple[str, str, str], int] = {}
        self._meters: list[Meter] = []  # by place, with a unit sigma
        self._steps, self._place_of = array("q"), array("q")
        self._values, self._sigmas = array("d"), array("d")

    def add(self, step: int, row: Row) -> None:
        spelling = tuple(map(row.text, _IDENTITY))
        if spelling not in self._spellings:
            meter, scale = meter_from_row(row, self._case, row.text("unit"), 1.0)
            place = self._places.setdefault(
                (meter.kind, meter.place, meter.name), len(self._places)
            )
            if place == len(self._meters):
                self._meters.append(meter)
            self._spellings[spelling] = meter, scale, place
        _, scale, place = self._spellings[spelling]
        value = row.number("value")
        sigma = row.number("sigma") if math.isnan(value) else row.required("sigma")
        if sigma <= 0:
            raise InputError(f"sigma is {row.text('sigma')}; it must be a number above 0")
        self._steps.append(step)
        self._place_of.append(place)
        self._values.append(value * scale)
        self._sigmas.append(sigma * scale)

    def scans(
        self, switching: dict[int, list[tuple[str, int, float]]]
    ) -> tuple[tuple[Meter, ...], list[Scan]]:
        if not self._steps:
            raise InputError("it holds no readings")
        steps, scan_of = np.unique(self._steps, return_inverse=True)
        # The n-th row for a place within a step belongs to the n-th meter at that place.
        order = np.argsort(scan_of, kind="stable")
        meter_of = np.empty(len(order), int)
        columns: dict[tuple[int, int], int] = {}
        for rows in np.split(order, np.flatnonzero(np.diff(scan_of[order])) + 1):
            seen: Counter[int] = Counter()
            for index in rows.tolist():
                place = self._place_of[index]
                seen[place] += 1
                meter_of[index] = columns.setdefault((place, seen[place]), len(columns))
        if len(steps) * len(columns) > MAX_CELLS:
            raise InputError(f"steps times meters is past the limit of {MAX_CELLS:,}")

        values, sigmas = np.full((2, len(steps), len(columns)), np.nan)
        values[scan_of, meter_of], sigmas[scan_of, meter_of] = self._values, self._sigmas
        first = sigmas[np.argmax(~np.isnan(sigmas), axis=0), np.arange(len(columns))]
        usual = np.where(np.isnan(first), 1.0, first)  # a meter that never reads needs no sigma
        meters = named(
            Meter(m.kind, sigma, m.bus, m.branch, m.end, m.name)
            for (place, _), sigma in zip(columns, usual.tolist(), strict=True)
            for m in [self._meters[place]]
        )
        scans, topology, pending = [], None, sorted(switching, reverse=True)
        for step, row, sigma in zip(steps.tolist(), values, sigmas, strict=True):
            while pending and pending[-1] <= step:
                topology = _switched(topology or self._case.topology, switching[pending.pop()])
            sigma = np.where(np.isnan(sigma), usual, sigma)
            scans.append(Scan(step, row, topology, None if (sigma == usual).all() else sigma))
        return meters, scans


def _switch(row: Row, kind: str, case: Case) -> tuple[int, float]:
    branch, value = row.whole("branch"), row.required("value")
    if branch is None:
        raise InputError(f"a {kind} row needs a branch")
    if kind == "breaker" and value not in (0, 1):
        raise InputError(f"a breaker's value is {value:g}; it should be 1 (closed) or 0 (open)")
    if kind == "tap" and not 0.1 < value < 10:
        raise InputError(f"a tap's value is {value:g}; it should be a ratio near 1")
    return case.branch_index(branch), value


def _switched(topology: Topology, changes: list[tuple[str, int, float]]) -> Topology:
    closed, tap = topology.closed.copy(), topology.tap.copy()
    for kind, branch, value in changes:
        (closed if kind == "breaker" else tap)[branch] = value
    return Topology(closed, tap)


def write_measurements(
    stream: TextIO, meters: Sequence[Meter], base: Topology, scans: Iterable[Scan]
) -> None:
    """Writes what `read_measurements` reads back to the same numbers. `base` is the case's own.

    The first scan lists every meter, which fixes their order; later ones leave out what is missing.
    """
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(("step", "kind", "bus", "branch", "end", "value", "sigma", "unit", "name"))
    units = ["rad" if meter.kind in ANGLE_KINDS else "pu" for meter in meters]
    for index, scan in enumerate(scans):
        topology = scan.topology or base
        for kind, old, new in (
            ("breaker", base.closed, topology.closed.astype(int)),
            ("tap", base.tap, topology.tap),
        ):
            for branch in np.flatnonzero(old != new).tolist():
                writer.writerow((scan.step, kind, "", branch + 1, "", new[branch], "", "", ""))
        base, values = topology, scan.values.tolist()
        present = np.flatnonzero(~np.isnan(scan.values)).tolist() or [0]
        for i in range(len(meters)) if index == 0 else present:
            m, value = meters[i], "" if math.isnan(values[i]) else values[i]
            place = m.kind, m.bus, m.branch, m.end
            writer.writerow((scan.step, *place, value, m.sigma, units[i], as_text(m.name)))
