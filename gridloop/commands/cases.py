"""The commands that show what was read of a case."""

import math
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gridloop.commands import options as common
from gridloop.commands.output import write_csv
from gridloop.errors import RunError

if TYPE_CHECKING:
    from grid.case import Case

Table = Iterator[tuple[object, ...]]  # the header, and then the rows


class Elements(StrEnum):
    buses = "buses"
    branches = "branches"
    generators = "generators"


def case(
    case: common.CaseName,
    what: Annotated[
        Elements | None, Option(case_sensitive=False, help="Print only these, as CSV.")
    ] = None,
) -> None:
    """List a case's buses, branches and generators, with their rows, names and ratings."""
    from grid.readers.cases import read_case
    from grid.readers.sheet import as_text

    grid = read_case(case)
    tables = {
        Elements.buses: _buses,
        Elements.branches: _branches,
        Elements.generators: _generators,
    }
    if what is not None:
        rows = tables[what](grid)
        write_csv(
            [as_text(value) if isinstance(value, str) else _cell(value) for value in row]
            for row in rows
        )
        return
    counts = grid.n_bus, grid.n_branch, len(grid.generators.bus), grid.base_mva
    print(
        "{}: {:,} buses, {:,} branches and {:,} generators on {:g} MVA".format(grid.name, *counts)
    )
    for table in tables.values():
        columns = zip(*([_cell(value) for value in row] for row in table(grid)), strict=True)
        filled = [column for column in columns if any(column[1:])]
        widths = [max(map(len, column)) for column in filled]
        print()
        for row in zip(*filled, strict=True):
            print("  ".join(map(str.ljust, row, widths)).rstrip())


def powerflow(
    case: common.CaseName,
    q_limits: Annotated[
        bool | None,
        Option("--q-limits/--no-q-limits", help="Keep generators within their reactive limits."),
    ] = None,
) -> None:
    """Print a case's AC power flow as CSV."""
    from grid.powerflow import PowerFlowError, solve_power_flow
    from grid.readers.cases import read_case
    from gridloop.offline.voltages import BusColumns

    grid = read_case(case)
    try:
        voltage = solve_power_flow(grid, q_limits)
    except PowerFlowError as error:
        raise RunError(f"{case}: {error}") from None
    buses = BusColumns(grid)
    write_csv([("bus", "vm_pu", "va_deg"), *zip(buses.numbers, *buses.polar(voltage), strict=True)])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.9g}" if math.isfinite(value) else ""
    return " ".join(str(value).splitlines())


def _buses(case: "Case") -> Table:
    from grid.case import BusType

    yield (
        *("bus", "name", "type", "base_kv", "load_mw", "load_mvar"),
        *("vm_min_pu", "vm_max_pu", "x", "y", "joined_to", "id"),
    )
    buses, numbers = case.buses, case.buses.number.tolist()
    names, ids = (labels or [""] * case.n_bus for labels in (buses.name, buses.source_id))
    for k, number in enumerate(numbers):
        kind = "added" if buses.added[k] else BusType(buses.type[k]).name
        load, place = buses.load[k] * case.base_mva, buses.location[k]
        yield (
            *(number, names[k], kind if len(kind) == 2 else kind.lower(), buses.base_kv[k]),
            *(load.real, load.imag, buses.vm_min[k], buses.vm_max[k], place.real, place.imag),
            *("", ids[k] if ids[k] != names[k] else ""),
        )
    for number, busbar in sorted(buses.busbars.items()):
        if number != numbers[busbar.bus]:
            kv = buses.base_kv[busbar.bus]
            yield number, busbar.name, "joined", kv, *[""] * 6, numbers[busbar.bus], ""


def _branches(case: "Case") -> Table:
    yield (
        *("branch", "name", "from_bus", "to_bus", "circuit", "state", "rating_mva", "rated_by"),
        *("r_pu", "x_pu", "tap", "shift_deg", "id"),
    )
    branches, number = case.branches, case.buses.number
    for k, name in enumerate(branches.name):
        ratings = [
            r * case.base_mva for r in (branches.from_rating[k], branches.to_rating[k]) if r > 0
        ]
        rated_by = "current" if branches.rated_by_current[k] else "power"
        ratio = (
            (branches.tap[k], math.degrees(branches.shift[k]))
            if branches.transformer[k]
            else ("", "")
        )
        yield (
            *(
                k + 1,
                name,
                number[branches.from_bus[k]],
                number[branches.to_bus[k]],
                branches.circuit[k],
            ),
            *(
                "closed" if branches.closed[k] else "open",
                min(ratings, default=""),
                rated_by * bool(ratings),
            ),
            *(branches.impedance[k].real, branches.impedance[k].imag, *ratio),
            branches.source_id[k] if branches.source_id[k] != name else "",
        )


def _generators(case: "Case") -> Table:
    yield "generator", "name", "bus", "state", "p_mw", "q_mvar", "vm_pu", "q_min_mvar", "q_max_mvar"
    generators, base = case.generators, case.base_mva
    for k, name in enumerate(generators.name):
        yield (
            *(
                k + 1,
                name,
                case.buses.number[generators.bus[k]],
                "on" if generators.running[k] else "off",
            ),
            *(generators.power[k].real * base, generators.power[k].imag * base),
            *(
                generators.vm_setpoint[k] if generators.regulating[k] else "",
                generators.q_min[k] * base,
                generators.q_max[k] * base,
            ),
        )
