"""Puts each tag's readings into the scans that they were gathered to."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Case, Topology
from grid.errors import InputError
from grid.meters import Meter, check_meter_count, named
from grid.readers.logs import sigmas as defaults
from grid.readers.logs.gathering import Gathered
from grid.readers.logs.series import MAX_CELLS, Series
from grid.readers.meter_list import Switch
from grid.readers.sheet import listed
from grid.scan import Scan

logger = logging.getLogger(__name__)


class ScanTable:
    """Builds the scans' readings and topologies. `when` is each stamp's time, or its step."""

    def __init__(self, gathered: Gathered, when: Floats | Ints, source: object) -> None:
        self._gathered, self._when, self._source = gathered, when, source
        self._repeats, self._repeating = 0, list[str]()

    def fill(
        self, series: Sequence[Series], hold_s: float | None
    ) -> tuple[tuple[Meter, ...], Floats, Floats | None]:
        """The meters, then by scan and meter the readings, and the σ if they vary."""
        shape = len(self._gathered.steps), len(series)
        check_meter_count(len(series))
        if shape[0] * shape[1] > MAX_CELLS:
            raise InputError(f"steps times meters is past the limit of {MAX_CELLS:,}")
        values, usual = np.full(shape, np.nan), np.full(len(series), np.nan)
        varying: dict[int, tuple[Ints, Floats]] = {}
        for index, logged in enumerate(series):
            order = self._in_order(logged)
            scans = self._gathered.scan_of[logged.stamps[order]]
            if hold_s is not None:
                values[:, index] = self._held(logged, order, scans, hold_s)
            read = ~np.isnan(logged.values[order])
            values[scans[read], index] = logged.values[order[read]]  # the last in a scan stays
            usual[index] = logged.tag.sigma
            if (
                logged.sigmas is not None
                and (stated := ~np.isnan(sigmas := logged.sigmas[order])).any()
            ):
                usual[index] = sigmas[stated][0]
                if (sigmas[stated] != usual[index]).any():
                    varying[index] = scans[stated], sigmas[stated]
        if np.isnan(values).all():
            raise InputError(
                "it holds no good readings; for another word for good, use --good-quality"
            )
        meters = [logged.tag.source for logged in series if isinstance(logged.tag.source, Meter)]
        unstated = np.isnan(usual)
        if unstated.any():
            usual[unstated] = defaults.default_sigmas([m.kind for m in meters], values)[unstated]
        silent = np.isnan(values).all(axis=0)
        if never := [meters[k].label for k in np.flatnonzero(silent)]:
            logger.warning(
                "%s: these meters have no reading at all: %s", self._source, listed(never)
            )
        self._report([meters[k].label for k in np.flatnonzero(unstated & ~silent)])
        table = np.tile(usual, (shape[0], 1)) if varying else None
        for index, (scans, sigmas) in varying.items():
            assert table is not None
            table[scans, index] = sigmas
        pairs = zip(meters, usual.tolist(), strict=True)
        return named(replace(meter, sigma=sigma) for meter, sigma in pairs), values, table

    def topologies(self, case: Case, series: Sequence[Series]) -> list[Topology | None]:
        """By scan. A breaker or tap stays as it was last logged."""
        changes: dict[int, list[tuple[Switch, float]]] = defaultdict(list)
        for logged in series:
            switch = logged.tag.source
            assert isinstance(switch, Switch)
            order = _last_at_each(self._when[logged.stamps])
            order = order[~np.isnan(logged.values[order])]
            order = order[np.diff(logged.values[order], prepend=np.nan) != 0]
            for stamp, value in zip(
                logged.stamps[order].tolist(), logged.values[order].tolist(), strict=True
            ):
                _check_switch(switch, value, logged.tag.name)
                changes[int(self._gathered.scan_of[stamp])].append((switch, value))
        found: list[Topology | None] = []
        topology = None
        for scan in range(len(self._gathered.steps)):
            if scan in changes:
                old = topology or case.topology
                topology = Topology(old.closed.copy(), old.tap.copy())
                for (kind, branch), value in changes[scan]:
                    (topology.closed if kind == "breaker" else topology.tap)[branch] = value
            found.append(topology)
        return found

    def _in_order(self, logged: Series) -> Ints:
        order = _last_at_each(self._when[logged.stamps])
        if repeats := len(logged.stamps) - len(order):
            self._repeats += repeats
            self._repeating.append(logged.tag.name or getattr(logged.tag.source, "label", ""))
        return order

    def _held(self, logged: Series, order: Ints, scans: Ints, hold_s: float) -> Floats:
        """By scan: the latest reading, good or bad, unless it is too old."""
        assert self._gathered.times is not None
        if not len(order):
            return np.full(len(self._gathered.steps), np.nan)
        latest = np.searchsorted(scans, np.arange(len(self._gathered.steps)), "right") - 1
        age = self._gathered.times - self._when[logged.stamps[order[latest]]]
        return np.where((latest >= 0) & (age <= hold_s), logged.values[order[latest]], np.nan)

    def _report(self, defaulted: list[str]) -> None:
        if self._repeats:
            words = "%s: where a tag's time is repeated, its last row counts (%s in all): %s"
            logger.warning(words, self._source, f"{self._repeats:,}", listed(self._repeating, 3))
        if defaulted:
            words = "%s: no sigma is given for %s, so the default holds: %s"
            logger.warning(words, self._source, listed(defaulted, 3), defaults.RULE)


def as_scans(
    steps: Ints,
    meters: Sequence[Meter],
    values: Floats,
    sigmas: Floats | None,
    topologies: list[Topology | None],
) -> list[Scan]:
    usual = np.array([meter.sigma for meter in meters])
    return [
        Scan(
            step,
            values[k],
            topologies[k],
            None if sigmas is None or (sigmas[k] == usual).all() else sigmas[k],
        )
        for k, step in enumerate(steps.tolist())
    ]


def _last_at_each(when: Floats | Ints) -> Ints:
    """Positions in order of time. Of those at one time only the last is kept, good or bad."""
    if (when[1:] > when[:-1]).all():
        return np.arange(len(when))
    order = np.argsort(when, kind="stable")
    return order[np.append(np.diff(when[order]) != 0, True)]


def _check_switch(switch: Switch, value: float, name: str) -> None:
    what = name or f"the {switch.kind} of branch {switch.branch + 1}"
    if switch.kind == "breaker" and value not in (0, 1):
        raise InputError(
            f"{what} reads {value:g}; a breaker's value should be 1 (closed) or 0 (open)"
        )
    if switch.kind == "tap" and not 0.1 < value < 10:
        cause = "a tap's value should be a ratio near 1; for a position, give scale and offset"
        raise InputError(f"{what} reads {value:g}; {cause}")
