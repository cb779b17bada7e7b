"""The measurement file: one CSV row for each reading, and for each change of a switch."""

import csv
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from grid.case import Case, Topology
from grid.meters import ANGLE_KINDS, Meter
from grid.readers.logs.log import LogOptions, read_log
from grid.readers.pandapower.loading import Net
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
) -> tuple[tuple[Meter, ...], list[Scan]]:
    """The meters, in the order of the tag list `meters` or of first appearance, and the scans.

    `path` is a log, or a pandapower network with its own measurements. The options are those of
    `gridloop solve`.
    """
    options = LogOptions(meters, timezone, date_order, period_s, hold_s, good_quality)
    log = read_log(path, case, options)
    return log.meters, log.scans


def per_unit(meters: Sequence[Meter]) -> list[tuple[str, float]]:
    return [("rad" if meter.kind in ANGLE_KINDS else "pu", 1.0) for meter in meters]


def write_measurements(
    stream: TextIO,
    meters: Sequence[Meter],
    base: Topology,
    scans: Iterable[Scan],
    units: Sequence[tuple[str, float]] | None = None,
    times: Mapping[int, str] | None = None,
) -> None:
    """Writes what `read_measurements` reads back to the same numbers. `base` is the case's own.

    `units` are by meter, each with its size in per-unit, and `times` by step. The first scan lists
    every meter, which fixes their order; later ones leave out what is missing.
    """
    writer = csv.writer(stream, lineterminator="\n")
    header = "step", "kind", "bus", "branch", "end", "value", "sigma", "unit", "name"
    writer.writerow((*header, *["time"] * bool(times)))
    units = units or per_unit(meters)
    sizes, names = np.array([size for _, size in units]), [as_text(meter.name) for meter in meters]
    usual = np.array([meter.sigma for meter in meters])
    for index, scan in enumerate(scans):
        topology, time = scan.topology or base, [times[scan.step]] if times else []
        for kind, old, new in (
            ("breaker", base.closed, topology.closed.astype(int)),
            ("tap", base.tap, topology.tap),
        ):
            for branch in np.flatnonzero(old != new).tolist():
                writer.writerow(
                    (scan.step, kind, "", branch + 1, "", new[branch], "", "", "", *time)
                )
        base, values = topology, (scan.values / sizes).tolist()
        sigmas = ((usual if scan.sigma is None else scan.sigma) / sizes).tolist()
        present = np.flatnonzero(~np.isnan(scan.values)).tolist() or [0]
        for i in range(len(meters)) if index == 0 else present:
            m, value = meters[i], "" if math.isnan(values[i]) else values[i]
            place = m.kind, m.bus, m.branch, m.end
            writer.writerow((scan.step, *place, value, sigmas[i], units[i][0], names[i], *time))
