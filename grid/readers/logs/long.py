"""A log with one row for each reading. The row says what its meter is, or names a listed tag."""

import logging
import math
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice, takewhile
from operator import itemgetter

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Case
from grid.errors import InputError, located
from grid.meters import MAX_METERS, Meter, check_meter_count
from grid.naming import folded
from grid.readers.logs.cells import QUALITY_COLUMNS, Qualities, Values
from grid.readers.logs.series import Series
from grid.readers.logs.stamps import Stamps
from grid.readers.logs.tags import TagList
from grid.readers.meter_list import (
    ALIASES,
    PLACE_COLUMNS,
    Switch,
    Tag,
    sigma_from_row,
    tag_from_row,
)
from grid.readers.sheet import Row, Sheet, listed

logger = logging.getLogger(__name__)

LONG_ALIASES = {
    **ALIASES,
    **dict.fromkeys(QUALITY_COLUMNS[1:], "quality"),
    **dict.fromkeys(("val", "reading", "_value"), "value"),
}
DESCRIBING = ("kind", *PLACE_COLUMNS, "unit", "scale", "offset")
_UNLISTED = -1


class LongLog:
    """Reads such a log into series.

    A spelling is one way in which rows describe a tag. In kW and in MW, one tag has two.
    """

    def __init__(
        self,
        sheet: Sheet,
        case: Case,
        tags: TagList | None,
        good: Collection[str],
        time_column: str | None,
    ) -> None:
        self._sheet, self._case, self._list = sheet, case, tags
        sheet.rename(LONG_ALIASES)
        if tags is None and "kind" not in sheet.positions and "name" in sheet.positions:
            cause = "it names tags, but not what they measure; give their list with --meters"
            raise InputError(cause, sheet.source)
        describing = DESCRIBING if tags is None else ("name", "unit")
        known = [*describing, "value", "sigma", "quality"]
        taken = [sheet.positions[name] for name in known if name in sheet.positions]
        self.stamps = Stamps(sheet, taken, time_column)
        stamping = ["step", *(sheet.names[k] for k in self.stamps.columns)]
        required = (describing[0], "value")
        sheet.check_columns(required, [*known, *filter(None, stamping)], others_allowed=True)
        self._identity = itemgetter(
            *(sheet.positions[n] for n in describing if n in sheet.positions)
        )
        self._values, self._qualities = Values(sheet), Qualities(sheet, good)
        self._spellings: list[Tag] = []
        self._tag_of: list[int] = []  # by spelling
        self._stated: list[tuple[str, int]] = []  # by spelling: its unit cell, and its first line
        self._tags: dict[object, int] = {}
        self._unlisted: list[str] = []

    def series(self) -> list[Series]:
        spelling, stamps, values, sigmas, codes = self._read()
        self._qualities.apply(values, codes, self._qualities.judge())
        tags = self._settle_units(np.unique(spelling[~np.isnan(values)]).tolist())
        to_pu = np.array([tag.to_pu for tag in self._spellings])
        for index, rows in _groups(spelling):
            part = values[rows]
            self._values.to_per_unit(part, self._spellings[index])
            values[rows] = part
        self._report()
        when = self.stamps.steps[stamps] if self.stamps.has_steps else stamps
        found = []
        for position, rows in _groups(np.array(self._tag_of)[spelling]):
            tag = tags.get(position, self._spellings[spelling[rows[0]]])
            for meter_rows in self._meters_among(tag, rows, when[rows]):
                sigmas_pu = (
                    sigmas[meter_rows] * to_pu[spelling[meter_rows]] if len(sigmas) else None
                )
                first = meter_rows[when[meter_rows].argmin()]
                order = (self._tag_of[spelling[first]],) if self._list else (when[first], first)
                found.append(
                    (order, Series(tag, stamps[meter_rows], values[meter_rows], sigmas_pu))
                )
        return [series for _, series in sorted(found, key=itemgetter(0))]

    def _settle_units(self, read: list[int]) -> dict[int, Tag]:
        """By position, each tag as its rows with a reading spell it. `read` are those spellings.

        Where a listed tag's unit cell is empty, the unit of its other rows holds.
        """
        by_tag = defaultdict[int, list[int]](list)
        for spelling in read:
            by_tag[self._tag_of[spelling]].append(spelling)
        for position, spellings in by_tag.items():
            stated = [k for k in spellings if self._stated[k][0]]
            if self._list is None or not stated:
                continue
            tag, first = self._list.tags[position], self._spellings[stated[0]]
            other = next((k for k in stated if self._spellings[k].to_pu != first.to_pu), None)
            empty = [k for k in spellings if k not in stated]
            if other is not None and not tag.unit and not math.isnan(tag.sigma):
                cause = (
                    f"{tag.name} is in {self._stated[other][0]} here and in {first.unit} before, "
                    "so its sigma could be in either; give its unit in the tag list"
                )
                raise InputError(cause, self._sheet.source, f"line {self._stated[other][1]}")
            if empty and (other is not None or (tag.unit and tag.to_pu != first.to_pu)):
                second = tag.unit if other is None else self._stated[other][0]
                cause = f"unit is empty, and {tag.name} could be in {first.unit} or {second}"
                place = f"line {self._stated[empty[0]][1]}"
                raise InputError(f"{cause}; fill it in", self._sheet.source, place)
            for spelling in empty:
                self._spellings[spelling] = first
        return {position: self._spellings[spellings[0]] for position, spellings in by_tag.items()}

    def _read(self) -> tuple[Ints, Ints, Floats, Floats, Ints]:
        sheet, parse, add_stamp = self._sheet, self._values.parse, self.stamps.add
        value_at, sigma_at, quality_at = (
            sheet.positions.get(n) for n in ("value", "sigma", "quality")
        )
        assert value_at is not None
        spellings, stamps, codes = array("i"), array("i"), array("H")
        values, sigmas = array("d"), array("d")
        known: dict[object, int] = {}
        known_sigmas: dict[str, float] = {}
        self._check_size()
        with sheet.located():
            for cells in sheet.cells():
                if (spelling := known.get(key := self._identity(cells))) is None:
                    spelling = known[key] = self._add_spelling(Row(sheet, cells))
                if spelling == _UNLISTED:
                    continue
                tag = self._spellings[spelling]
                values.append(value := parse(cells[value_at], tag, "value"))
                spellings.append(spelling)
                stamps.append(add_stamp(cells))
                codes.append(0 if quality_at is None else self._qualities.code(cells[quality_at]))
                if sigma_at is not None:
                    if (sigma := known_sigmas.get(cells[sigma_at])) is None:
                        sigma = _sigma(Row(sheet, cells), tag, value)
                        if sigma > 0 and len(known_sigmas) < MAX_METERS:
                            known_sigmas[cells[sigma_at]] = sigma
                    sigmas.append(sigma)
        if self._list:
            self._list.report_absent(set(self._tag_of), sheet.source)
        if not values:
            raise InputError("it holds no readings", sheet.source)
        return (
            np.asarray(spellings),
            np.asarray(stamps),
            np.asarray(values),
            np.asarray(sigmas),
            np.asarray(codes),
        )

    def _check_size(self) -> None:
        """Refuses too many meters before making any. Each row of the first scan is one."""
        stamp = itemgetter(*self.stamps.columns) if self.stamps.columns else lambda _: ""
        with self._sheet.located():
            rows = self._sheet.cells()
            first = stamp(next(rows, [""] * len(self._sheet.names)))
            alike = takewhile(lambda cells: stamp(cells) == first, islice(rows, MAX_METERS))
            count = 1 + sum(1 for _ in alike)
        with located(self._sheet.source):
            check_meter_count(0 if self._list else count)

    def _add_spelling(self, row: Row) -> int:
        key: object
        if self._list is None:
            tag = tag_from_row(row, self._case)
            source = tag.source
            key = source if isinstance(source, Switch) else (source.kind, source.place, tag.name)
            position = self._tags.setdefault(key, len(self._tags))
            check_meter_count(len(self._tags))
        elif (position := self._list.positions.get(folded(row.text("name")), _UNLISTED)) >= 0:
            tag = self._list.tags[position].in_unit(self._case, row.stated("unit"))
        else:
            self._unlisted.append(row.text("name"))
            return _UNLISTED
        self._spellings.append(tag)
        self._tag_of.append(position)
        self._stated.append((row.stated("unit"), self._sheet.line))
        return len(self._spellings) - 1

    def _meters_among(self, tag: Tag, rows: Ints, when: Ints) -> list[Ints]:
        """Without names, the n-th row for a place in a scan is that of the n-th meter there."""
        if len(rows) == 1 or isinstance(tag.source, Switch):
            return [rows]
        if tag.name:
            if not self.stamps.columns:
                cause = f"two meters are named {tag.name!r}; give each its own name, or add a time"
                raise InputError(cause, self._sheet.source)
            return [rows]
        order = np.argsort(when, kind="stable")
        _, starts, counts = np.unique(when[order], return_index=True, return_counts=True)
        nth = np.empty(len(rows), np.int64)
        nth[order] = np.arange(len(rows)) - np.repeat(starts, counts)
        if self.stamps.has_times and not self.stamps.has_steps:  # rows beyond the usual are repeats
            nth %= int(np.median(counts))
        return [rows[positions] for _, positions in _groups(nth)]

    def _report(self) -> None:
        self._values.report()
        self._qualities.report()
        if self._unlisted:
            words = "%s: these tags are not listed, and are ignored: %s"
            logger.warning(words, self._sheet.source, listed(list(dict.fromkeys(self._unlisted))))


def _sigma(row: Row, tag: Tag, value: float) -> float:
    needed = isinstance(tag.source, Meter) and not math.isnan(value)
    return (
        sigma_from_row(row)
        if needed or (row.stated("sigma") and not isinstance(tag.source, Switch))
        else math.nan
    )


def _groups(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each label with its positions, which rise."""
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return zip(found.tolist(), np.split(order, starts[1:]), strict=True)
