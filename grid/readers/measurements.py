"""The measurement file: one CSV row for each reading, and for each change of a switch."""

import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path

import numpy as np

from grid.case import Case, Topology, expect_case
from grid.errors import expect
from grid.meters import ANGLE_KINDS, Meter
from grid.readers.logs.log import LogOptions, read_log
from grid.readers.pandapower.loading import Net, is_net
from grid.readers.sheet import as_text
from grid.scan import Scan


def read_measurements(
    path: str | Path | Net,
    case: Case,
    meters: str | Path | None = None,
    *,
    timezone: str | None = None,
    date_order: str | None = None,
    period_s: float | None = None,
    hold_s: float | None = None,
    good_quality: Collection[str] = (),
    time_column: str | None = None,
) -> tuple[tuple[Meter, ...], list[Scan]]:
    """The meters, in the order of the tag list `meters` or of first appearance, and the scans.

    `path` is a log, or a pandapower network with its own measurements. The options are those of
    `gridloop solve`.
    """
    expect_case(case)
    if not is_net(path):
        expect(path, str | os.PathLike, "path", "a file, or a pandapower network")
    expect(meters, str | os.PathLike | None, "meters", "the file of a tag list")
    for name, text in (("timezone", timezone), ("time_column", time_column)):
        expect(text, str | None, name, "a name")
    for name, seconds in (("period_s", period_s), ("hold_s", hold_s)):
        if seconds is not None:
            expect(seconds, Real, name, "a number of seconds")
    if isinstance(good_quality, str | Real):
        good_quality = [str(good_quality)]
    expect(good_quality, Collection, "good_quality", "a list of quality codes")
    good = [str(code) for code in good_quality]
    options = LogOptions(meters, timezone, date_order, period_s, hold_s, good, time_column)
    log = read_log(path, case, options)
    return log.meters, log.scans


def per_unit(meters: Sequence[Meter]) -> list[tuple[str, float]]:
    return [("rad" if meter.kind in ANGLE_KINDS else "pu", 1.0) for meter in meters]


def measurement_rows(
    meters: Sequence[Meter],
    base: Topology,
    scans: Iterable[Scan],
    units: Sequence[tuple[str, float]] | None = None,
    times: Mapping[int, str] | None = None,
) -> Iterator[Iterable[Sequence[object]]]:
    """Scan by scan, what `read_measurements` reads back to the same numbers, the header first.

    `base` is the case's own topology. `units` are by meter, each with its size in per-unit, and
    `times` by step. The first scan lists every meter, which fixes their order; later ones leave
    out what is missing.
    """
    header = "step", "kind", "bus", "branch", "end", "value", "sigma", "unit", "name"
    units = units or per_unit(meters)
    sizes, names = np.array([size for _, size in units]), [as_text(meter.name) for meter in meters]
    usual = np.array([meter.sigma for meter in meters])
    previous = base
    for index, scan in enumerate(scans):
        topology, time = scan.topology or base, [times[scan.step]] if times else []
        rows: list[Sequence[object]] = [(*header, *["time"] * bool(times))] * (index == 0)
        for kind, old, new in (
            ("breaker", previous.closed, topology.closed.astype(int)),
            ("tap", previous.tap, topology.tap),
        ):
            for branch in np.flatnonzero(old != new).tolist():
                rows.append((scan.step, kind, "", branch + 1, "", new[branch], "", "", "", *time))
        previous, values = topology, (scan.values / sizes).tolist()
        sigmas = ((usual if scan.sigma is None else scan.sigma) / sizes).tolist()
        present = np.flatnonzero(~np.isnan(scan.values)).tolist() or [0]
        for i in range(len(meters)) if index == 0 else present:
            m, value = meters[i], "" if math.isnan(values[i]) else values[i]
            place = m.kind, m.bus, m.branch, m.end
            rows.append((scan.step, *place, value, sigmas[i], units[i][0], names[i], *time))
        yield rows
