"""The commands that list, write and inspect scenarios."""

import asyncio
import logging
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from grid.errors import InputError
from grid.paths import with_home
from gridloop.commands import options as common
from gridloop.commands.output import note, print_table, write_csv, writing
from gridloop.errors import RunError
from gridloop.listings import PROBED, Listing
from gridloop.wire.addresses import DEFAULT_PORT

if TYPE_CHECKING:
    from gridloop.wire.transport import Probed

logger = logging.getLogger(__name__)


def scenarios(
    name: Annotated[str | None, Argument(help="Print this one's TOML instead.")] = None,
) -> None:
    """List the shipped scenarios."""
    from grid.errors import nearest
    from scenarios.files import SHIPPED, open_scenario, shipped_names

    names = shipped_names()
    if name is None:
        for shipped in names:
            print(
                f"{shipped:<{max(map(len, names))}}  {open_scenario(shipped).data['description']}"
            )
    elif name in names:
        print((SHIPPED / f"{name}.toml").read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"no such shipped scenario; {nearest(name, names)}", name)


def new(
    name: Annotated[str, Argument(help="NAME.toml is written.")],
    case: Annotated[str, Option(help="A known name, such as case118, or a file.")] = "case14",
) -> None:
    """Write a commented scenario that runs on a case of yours."""
    from grid.powerflow import PowerFlowError, solve_power_flow
    from grid.readers.cases import is_case_name, read_case
    from scenarios.template import scenario_text

    path, grid = Path(name if name.lower().endswith(".toml") else f"{name}.toml"), read_case(case)
    try:
        solve_power_flow(grid)
    except PowerFlowError as error:
        raise InputError(str(error), case) from None
    if not is_case_name(case) and not with_home(case).is_absolute():
        case = str(Path(case).resolve())
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            case = Path(os.path.relpath(case, path.resolve().parent)).as_posix()
    with writing(path), path.open("x", encoding="utf-8") as file:
        file.write(scenario_text(case, grid.n_bus))
    note(f"wrote {path}; next: gridloop run {path}")


def check(
    scenario: common.ScenarioName,
    changes: common.Changes = None,
    probe: Annotated[
        bool, Option("--probe", help="Read each outside point, and compare with the power flow.")
    ] = False,
) -> None:
    """Validate a scenario, and report what its meters can see. Exits with 2 if not every bus."""
    from grid.coverage import analyse
    from gridloop.loop.estimators import constraints_of
    from gridloop.wire.wiring import Wiring

    setup = common.load(scenario, changes)
    plan, case = setup.plan, setup.plan.case
    wiring = Wiring(plan)
    if probe and not setup.scenario.devices:
        raise InputError("it has no [[devices]] to probe", setup.source)
    for words in filter(None, [*setup.too_late(), setup.unphysical_drift()]):
        logger.warning("%s: %s", setup.source, words)
    print(
        f"{plan.name}: {case.name} with {case.n_bus} buses and {case.n_branch} branches; "
        f"{len(plan.meters)} meters, {len(plan.rtus)} RTUs, {len(plan.pmus)} PMUs"
    )
    coverage = analyse(case, [*plan.meters, *constraints_of(plan)])
    print(*coverage.describe(), sep="\n")
    found = asyncio.run(wiring.probe()) if probe else []
    print(end="\n" * probe)
    print_table(Listing.of(list(map(_probe_row, found)), PROBED))
    if coverage.unobservable:
        raise InputError(coverage.describe()[0], setup.source, "meters")
    if unread := sum(math.isnan(point.value) for point in found):
        raise RunError(f"{unread} of {len(found)} points gave no value")


def _probe_row(point: "Probed") -> dict[str, object]:
    absent = {key: None for key in ("value", "expected") if math.isnan(getattr(point, key))}
    return vars(point) | absent


def points(
    scenario: common.ScenarioName,
    changes: common.Changes = None,
    port: Annotated[
        int, Option(min=0, max=65535, help="The first port, for the column port.")
    ] = DEFAULT_PORT,
    pmus: Annotated[bool, Option("--pmus", help="List the C37.118 channels instead.")] = False,
    estimates: Annotated[
        bool, Option("--estimates", help="List what --serve serves instead.")
    ] = False,
) -> None:
    """Print the RTUs' points as CSV. Per-unit value = number × scale + offset."""
    from gridloop.wire.modbus.point_table import estimate_rows
    from gridloop.wire.wiring import Wiring

    plan = common.load(scenario, changes).plan
    if estimates and not pmus:
        write_csv(estimate_rows(plan, port))
    else:
        write_csv(Wiring(plan).rows("c37118" if pmus else plan.rtu_settings.protocol, port))
