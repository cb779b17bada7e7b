"""The command that estimates from logged readings."""

import logging
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from grid.errors import InputError, located
from gridloop.commands import log_options as of_log
from gridloop.commands import options as common
from gridloop.commands.output import check_target, note, share_done, write_csv, writing

if TYPE_CHECKING:
    from grid.case import Case
    from grid.readers.logs.log import Log
    from gridloop.offline.solving import Solution
    from scenarios.plan import EstimatorSpec

logger = logging.getLogger(__name__)


def solve(
    case: common.CaseName,
    file: Annotated[
        Path | None,
        Argument(metavar="[LOG]", help="CSV or .xlsx; by default a pandapower case's own table."),
    ] = None,
    meters: of_log.Meters = None,
    timezone: of_log.Timezone = None,
    time_column: of_log.TimeColumn = None,
    date_order: of_log.DateOrder = None,
    period: of_log.Period = None,
    hold: of_log.Hold = None,
    good_quality: of_log.GoodQuality = None,
    as_given: of_log.AsGiven = False,
    method: Annotated[
        str, Option(help="sdr-mhe, sdr-mhe-paper, sdr, ekf, iekf, ukf, wls or lav.")
    ] = "sdr-mhe",
    scenario: Annotated[
        str | None, Option(help="Take the method's options from this scenario.")
    ] = None,
    changes: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Sets an option.")
    ] = None,
    alarms: Annotated[
        Path | None, Option(metavar="FILE", help="Write every alarm to this CSV file.")
    ] = None,
    error_bars: Annotated[
        bool, Option("--error-bars", help="Add each voltage's standard deviations.")
    ] = False,
    db: Annotated[
        str | None, Option(help="Also store the work as a run, for report, score and export.")
    ] = None,
) -> None:
    """Estimate from logged readings, and print the voltages as CSV."""
    from estimator.catalogue import check_options
    from estimator.methods import make_estimator
    from grid.readers.cases import read_case
    from gridloop.commands.alarms import warn_of, write_alarms
    from gridloop.offline.recording import LogRecorder, recording
    from gridloop.offline.solving import Solution
    from scenarios.files import apply_changes

    if file is None and not case.lower().endswith(".json"):
        raise InputError("give a log after the case; only a pandapower network has its own", case)
    file = file or Path(case)
    reading = of_log.gathered(meters, timezone, time_column, date_order, period, hold, good_quality)
    if alarms is not None:
        inputs = file, case, meters, scenario, db and common.db_file(db)
        check_target(alarms, *(Path(path) for path in inputs if path))
    grid, spec = read_case(case), replace(_spec(scenario, method), error_bars=error_bars)
    apply_changes(spec.options, changes or ())
    check_options(spec.method or "", grid, spec.options)
    log = of_log.read_checked(file, grid, reading, as_given)
    solution = Solution(log, error_bars)
    keeping: AbstractContextManager[LogRecorder | None] = nullcontext()
    with located(file):
        estimator = make_estimator(spec.method or "", grid, log.meters, **spec.options)
    if db is not None:
        given = {
            key: str(value) if isinstance(value, Path) else value
            for key, value in vars(reading).items()
        }
        given |= {"file": str(file), "case": case, "scenario": scenario, "set": changes or []}
        keeping = recording(db, file.stem, grid, log, spec, given)
    with keeping as recorder, located(file), share_done("estimating") as on_share:
        solution.estimate_all(
            estimator, recorder, lambda index: on_share((index + 1) / len(log.scans))
        )
    warn_of(solution.alarms, log.meters)
    if alarms is not None:
        with writing(alarms), alarms.open("w", encoding="utf-8", newline="") as listing:
            write_alarms(listing, solution.alarms)
    if recorder is not None:
        note(f"stored {len(log.scans):,} scans as run {recorder.run_id}")
    _print(grid, log, solution, error_bars)


def _spec(scenario: str | None, name: str) -> "EstimatorSpec":
    """The scenario's estimator of that name, or else that method, with every option resolved."""
    from scenarios.plan import EstimatorSpec

    if scenario is None:
        return EstimatorSpec(name.lower(), name.lower(), None, {}, {})
    from gridloop.loop.estimators import options_of

    # An estimator is appended only to learn what the scenario would tell an unlisted one.
    specs = common.load(scenario, ['estimators.+={method="wls", name=" "}']).plan.estimators
    unlisted = EstimatorSpec(name.lower(), name.lower(), None, {}, specs[-1].assumptions)
    by_name = {spec.name.lower(): spec for spec in specs} | {spec.name: spec for spec in specs}
    spec = by_name.get(name) or by_name.get(name.lower(), unlisted)
    if spec.method is None:
        raise InputError(f"{name} is a user's estimator, which only a run can use", scenario)
    return replace(spec, options=options_of(spec))


def _print(case: "Case", log: "Log", solution: "Solution", error_bars: bool) -> None:
    from grid.readers.times import format_time
    from gridloop.offline.voltages import BusColumns, cells

    buses, flagged = BusColumns(case), False
    for flag, positions in sorted(solution.flagged.items()):
        pairs = zip(buses.numbers, buses.positions.tolist(), strict=True)
        if numbers := sorted(number for number, position in pairs if position in positions):
            flagged, shown = True, ", ".join(map(str, numbers[:20])) + ", ..." * (len(numbers) > 20)
            logger.warning("%s in some step, and marked so in the column flag: bus %s", flag, shown)
    more = ("sigma_vm_pu", "sigma_va_deg") * error_bars + ("flag",) * flagged
    write_csv([("step", "bus", "vm_pu", "va_deg", *more, *["time"] * (log.times is not None))])
    for index, solved in enumerate(solution):
        columns: list[Sequence[object] | repeat[object]] = [
            buses.numbers,
            *buses.polar(solved.voltage),
        ]
        if solved.error_bars is not None:
            vm, va = solved.error_bars[:, buses.positions]
            columns += [cells(vm, 4), cells(math.degrees(1) * va, 4)]
        elif error_bars:  # it has no covariance
            columns += [repeat(""), repeat("")]
        if flagged:
            columns.append(solved.flags[buses.positions].tolist())
        if log.times is not None:
            columns.append(repeat(format_time(log.times[index], log.basis or "")))
        write_csv(zip(repeat(solved.step), *columns, strict=False))
