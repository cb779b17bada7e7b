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
    from estimator.estimate import Estimate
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
    error_bars: Annotated[
        bool, Option("--error-bars", help="Add each voltage's standard deviations.")
    ] = False,
) -> None:
    """Estimate from a measurement file, and print the voltages as CSV."""
    from estimator.errors import Implausible
    from estimator.methods import check_options, make_estimator
    from grid.readers.cases import read_case
    from grid.readers.measurements import read_measurements
    from gridloop.commands.alarms import warn_of, write_alarms
    from gridloop.loop.estimate_rows import bus_flags
    from scenarios.files import apply_changes

    grid = read_case(case)
    method, options = _like_scenario(scenario, method) if scenario else (method.lower(), {})
    apply_changes(options, changes or ())
    check_options(method, grid, options)
    meters, scans = read_measurements(file, grid)
    raised, implausible = [], []
    if alarms is not None:
        check_target(alarms, file, Path(case))
    with located(file), progress(len(scans)) as on_step:
        estimator, results = make_estimator(method, grid, meters, **options), []
        for index, scan in enumerate(scans):
            estimate = estimator.update(scan)
            if estimate.reason == Implausible.reason:  # which the estimator has warned of
                implausible.append(estimate.warning)
            elif estimate.path == "held" or (estimate.path == "ekf" and estimate.reason):
                logger.warning(
                    "step %d: %s stands in (%s)", scan.step, estimate.path, estimate.reason
                )
            bars = _error_bars(estimate) if error_bars else None
            results.append((scan.step, estimate.voltage, bus_flags(estimate), bars))
            raised += [(scan, alarm) for alarm in estimate.alarms]
            on_step(index)
    if len(implausible) == len(scans):
        raise InputError(f"{implausible[0]} Give the units in a column `unit`", file)
    warn_of(raised, meters)
    if alarms is not None:
        with writing(alarms), alarms.open("w", encoding="utf-8", newline="") as listing:
            write_alarms(listing, raised)
    flagged = {
        (flags[index], row[0])
        for _, voltage, flags, _ in results
        if flags.any()
        for index, row in _polar(grid, voltage)
        if flags[index]
    }
    for flag in sorted({flag for flag, _ in flagged}):
        buses = sorted(bus for own, bus in flagged if own == flag)
        shown = ", ".join(map(str, buses[:20])) + ", ..." * (len(buses) > 20)
        logger.warning("%s in some step, and marked so in the column flag: bus %s", flag, shown)
    more = ("sigma_vm_pu", "sigma_va_deg") * error_bars + ("flag",) * bool(flagged)
    write_csv([("step", "bus", "vm_pu", "va_deg", *more)])
    for step, voltage, flags, bars in results:
        write_csv(
            (step, *row, *(bars[index] if bars else ()), *[flags[index]] * bool(flagged))
            for index, row in _polar(grid, voltage)
        )


def _error_bars(estimate: "Estimate") -> list[tuple[str, str]]:
    """By bus. They are empty where there is no covariance."""
    if estimate.error_bars is None:
        return [("", "")] * len(estimate.voltage)
    return [(f"{vm:.4g}", f"{math.degrees(va):.4g}") for vm, va in estimate.error_bars.sigmas.T]


def _like_scenario(scenario: str, name: str) -> tuple[str, dict[str, Any]]:
    from gridloop.loop.estimators import options_of
    from scenarios.plan import EstimatorSpec

    specs = common.load(scenario, None).plan.estimators
    unlisted = EstimatorSpec(name, name.lower(), None, {}, specs[0].assumptions)
    spec = next((spec for spec in specs if spec.name == name), unlisted)
    if spec.method is None:
        raise InputError(f"{name} is a plugin, which only a run can use", scenario)
    return spec.method, options_of(spec)


def _polar(case: "Case", voltage: "Complexes") -> Iterator[tuple[int, tuple[int, float, float]]]:
    """Each bus that is not isolated: its position, then its number, magnitude and angle."""
    from grid.case import BusType

    columns = case.buses.number.tolist(), case.buses.type.tolist(), voltage.tolist()
    for index, (number, kind, v) in enumerate(zip(*columns, strict=True)):
        if kind != BusType.ISOLATED:
            yield index, (number, round(abs(v), 12), round(math.degrees(cmath.phase(v)), 10) + 0.0)
