"""A log of any layout as meters and scans."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.arrays import Floats
from grid.busbars import BusbarSums
from grid.case import Case
from grid.errors import InputError, located
from grid.meters import Meter
from grid.readers.logs import gathering
from grid.readers.logs.clock import find_zone, true_times
from grid.readers.logs.long import DESCRIBING, LONG_ALIASES, LongLog
from grid.readers.logs.scans import ScanTable, as_scans
from grid.readers.logs.series import Series
from grid.readers.logs.stamps import Stamps, is_stamp_column
from grid.readers.logs.tags import TagList
from grid.readers.logs.wide import WideLog, tag_in
from grid.readers.meter_list import read_tags
from grid.readers.pandapower.loading import Net, is_net
from grid.readers.pandapower.measurements import measurement_table
from grid.readers.sheet import OnShare, Sheet
from grid.readers.times import Basis
from grid.scan import Scan

logger = logging.getLogger(__name__)

_MOST_NOTES = 10
_SPARSE = 0.5  # if the mean scan has a smaller share of the tags, they may be logged on change


@dataclass(frozen=True)
class LogOptions:
    """How to read a log: the options of `gridloop solve`."""

    meters: str | Path | None = None  # the tag list
    timezone: str | None = None
    date_order: str | None = None
    period_s: float | None = None
    hold_s: float | None = None
    good_quality: Collection[str] = ()
    time_column: str | None = None  # its title

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(
                f"found {self.date_order!r}; it should be dmy, mdy or ymd", "--date-order"
            )
        for flag, seconds in (("--period", self.period_s), ("--hold", self.hold_s)):
            if seconds is not None and not 1e-4 <= seconds < 1e9:
                raise InputError(f"found {seconds:g}; it should be a time in seconds above 0", flag)


@dataclass(frozen=True, eq=False)
class Log:
    """A log as an estimator takes it."""

    meters: tuple[Meter, ...]
    scans: list[Scan]
    unitless: list[bool]  # by meter: no unit was given, so it is taken as per-unit
    times: Floats | None  # by scan, in seconds
    basis: Basis | None
    period_s: float | None


def read_log(
    source: str | Path | Net, case: Case, options: LogOptions, on_share: OnShare | None = None
) -> Log:
    """`source` is a table, or a pandapower network with its own measurements."""
    name = "the network" if is_net(source) else Path(source)
    zone = None if options.timezone is None else find_zone(options.timezone)
    with located(name):
        stamps, series = _read_series(source, case, options, on_share)
        read = [logged for logged in series if isinstance(logged.tag.source, Meter)]
        if not any(len(logged.stamps) for logged in read):
            raise InputError("it holds no readings")
        steps = stamps.steps
        times = stamps.times(options.date_order, zone) if stamps.has_times else None
        timed = times is not None and not stamps.has_steps
        del stamps  # and with it the file's text
        if times is not None:
            times = true_times(times, series, zone, name)
        if not timed and (options.hold_s or (options.period_s and times is not None)):
            raise InputError("--period and --hold are for a log with times and without steps")
        if timed and times is not None:
            when, gathered = times.seconds, gathering.by_time(times, read, options.period_s, name)
        else:
            when = steps if times is None else np.resize(steps, len(times.seconds))
            gathered = gathering.by_step(when, times, read)
        table = ScanTable(gathered, when, name)
        meters, values, sigmas = table.fill(read, options.hold_s)
        topologies = table.topologies(
            case, [logged for logged in series if not isinstance(logged.tag.source, Meter)]
        )
    if timed and not options.hold_s and (share := np.mean(~np.isnan(values))) < _SPARSE:
        mend = "if they are logged on change, use --period and --hold"
        logger.warning("%s: a scan has only %.0f%% of the tags; %s", name, 100 * share, mend)
    sums = BusbarSums(case, meters)
    for note in sums.notes[:_MOST_NOTES]:
        logger.warning("%s: %s", name, note)
    if len(sums.notes) > _MOST_NOTES:
        logger.warning("%s: and so for %d more meters", name, len(sums.notes) - _MOST_NOTES)
    return Log(
        tuple(sums.meters),
        [sums.of(scan) for scan in as_scans(gathered.steps, meters, values, sigmas, topologies)],
        [not read[position].tag.unit for position in sums.sources],
        gathered.times,
        None if times is None else times.basis,
        gathered.period_s or options.period_s,
    )


def _read_series(
    source: str | Path | Net, case: Case, options: LogOptions, on_share: OnShare | None
) -> tuple[Stamps, list[Series]]:
    tags = None
    if options.meters is not None:
        tags = TagList(read_tags(Path(options.meters), case, named=True), options.meters)
    if is_net(source) or Path(source).suffix.lower() == ".json":
        rows = measurement_table(source if is_net(source) else Path(source))
        sheet = Sheet.of_rows("the network" if is_net(source) else source, rows)
    else:
        sheet = _open(Path(source), tags, on_share)
    layout: LongLog | WideLog
    if tags is not None and not _is_long(sheet.names):
        layout = WideLog(sheet, case, tags, options.good_quality, options.time_column)
    else:
        layout = LongLog(sheet, case, tags, options.good_quality, options.time_column)
    return layout.stamps, layout.series()


def _open(path: Path, tags: TagList | None, on_share: OnShare | None) -> Sheet:
    def is_header(names: list[str]) -> bool:
        if tags is None:
            known = {*DESCRIBING, "step", "value", "sigma"}
            return len({LONG_ALIASES.get(name, name) for name in names} & known) >= 2
        listed = sum(tag_in(name, tags) is not None for name in names)
        stamped = any(map(is_stamp_column, names)) or not names[0]
        return _is_long(names) or listed >= min(2 - stamped, len(tags.tags))

    if tags is None:
        wanted = "kind, value and the place; for a table of tags, give their list with --meters"
    else:
        wanted = f"tag and value, or with a time and tags such as {tags.tags[0].name!r}"
    return Sheet.open(path, is_header, wanted, on_share)


def _is_long(names: list[str]) -> bool:
    return {"name", "value"} <= {LONG_ALIASES.get(name, name) for name in names}
