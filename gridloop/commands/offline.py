"""The commands that work on files alone."""

import cmath
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from grid.errors import InputError, located
from gridloop.commands import options as common
from gridloop.commands.output import check_target, progress, write_csv, writing
from gridloop.errors import RunError

if TYPE_CHECKING:
    from grid.arrays import Complexes
    from grid.case import Case

logger = logging.getLogger(__name__)


def powerflow(case: common.CaseName) -> None:
    """Print a case's AC power flow as CSV."""
    from grid.powerflow import PowerFlowError, solve_power_flow
    from grid.readers.cases import read_case

    grid = read_case(case)
    try:
        voltage = solve_power_flow(grid)
    except PowerFlowError as error:
        raise RunError(f"{case}: {error}") from None
    write_csv([("bus", "vm_pu", "va_deg"), *(row for _, row in _polar(grid, voltage))])


def solve(
    case: common.CaseName,
    file: Annotated[Path, Argument(help="A measurement file.")],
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
) -> None:
    """Estimate from a measurement file, and print the voltages as CSV."""
    from estimator.methods import check_options, make_estimator
    from grid.readers.cases import read_case
    from grid.readers.measurements import read_measurements
    from gridloop.commands.alarms import warn_of, write_alarms
    from gridloop.loop.bench import bus_flags
    from scenarios.files import apply_changes

    grid = read_case(case)
    method, options = _like_scenario(scenario, method) if scenario else (method.lower(), {})
    apply_changes(options, changes or ())
    check_options(method, grid, options)
    meters, scans = read_measurements(file, grid)
    raised = []
    if alarms is not None:
        check_target(alarms, file, Path(case))
    with located(file), progress(len(scans)) as on_step:
        estimator, results = make_estimator(method, grid, meters, **options), []
        for index, scan in enumerate(scans):
            estimate = estimator.update(scan)
            if estimate.path == "held" or (estimate.path == "ekf" and estimate.reason):
                logger.warning(
                    "step %d: %s stands in (%s)", scan.step, estimate.path, estimate.reason
                )
            results.append((scan.step, estimate.voltage, bus_flags(estimate)))
            raised += [(scan, alarm) for alarm in estimate.alarms]
            on_step(index)
    warn_of(raised, meters)
    if alarms is not None:
        with writing(alarms), alarms.open("w", encoding="utf-8", newline="") as listing:
            write_alarms(listing, raised)
    flagged = {
        (flags[index], row[0])
        for _, voltage, flags in results
        if flags.any()
        for index, row in _polar(grid, voltage)
        if flags[index]
    }
    for flag in sorted({flag for flag, _ in flagged}):
        buses = sorted(bus for own, bus in flagged if own == flag)
        shown = ", ".join(map(str, buses[:20])) + ", ..." * (len(buses) > 20)
        logger.warning("%s in some step, and marked so in the column flag: bus %s", flag, shown)
    width = 5 if flagged else 4
    write_csv([("step", "bus", "vm_pu", "va_deg", "flag")[:width]])
    for step, voltage, flags in results:
        write_csv((step, *row, flags[index])[:width] for index, row in _polar(grid, voltage))


def _like_scenario(scenario: str, name: str) -> tuple[str, dict[str, Any]]:
    specs = common.load(scenario, None).plan.estimators
    for spec in specs:
        if spec.name == name:
            if spec.method is None:
                raise InputError(f"{name} is a plugin, which only a run can use", scenario)
            return spec.method, spec.assumptions | spec.options
    return name.lower(), dict(specs[0].assumptions)


def _polar(case: "Case", voltage: "Complexes") -> Iterator[tuple[int, tuple[int, float, float]]]:
    """Each bus that is not isolated: its position, then its number, magnitude and angle."""
    from grid.case import BusType

    columns = case.buses.number.tolist(), case.buses.type.tolist(), voltage.tolist()
    for index, (number, kind, v) in enumerate(zip(*columns, strict=True)):
        if kind != BusType.ISOLATED:
            yield index, (number, round(abs(v), 12), round(math.degrees(cmath.phase(v)), 10) + 0.0)
