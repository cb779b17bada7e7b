"""Arguments and options that several commands share."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from scenarios.setup import Setup


class ClockMode(StrEnum):
    lockstep = "lockstep"
    realtime = "realtime"


DEFAULT_DB = "gridloop.db"

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A shipped name or a TOML file.")]
CaseName = Annotated[
    str, Argument(metavar="CASE", help="A known name, such as case118, or a file.")
]
RunId = Annotated[int | None, Argument(metavar="[RUN]", help="A run's id; by default the newest.")]
Db = Annotated[str, Option(help="The database: a path or a sqlite:/// URL.")]
Seed = Annotated[int | None, Option(help="Replaces the scenario's seed.")]
Steps = Annotated[int | None, Option(help="Replaces the scenario's number of steps.")]
Clock = Annotated[ClockMode | None, Option(case_sensitive=False, help="Replaces its clock.")]
Period = Annotated[
    str | None, Option(metavar="SECONDS", help="Between steps, such as 0.5 or 1/60.")
]
Changes = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Replaces a key.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]


def load(
    scenario: str,
    changes: list[str] | None,
    seed: int | None = None,
    steps: int | None = None,
    clock: ClockMode | None = None,
    period: str | None = None,
) -> "Setup":
    from gridloop.loop.entrants import check_entrants
    from scenarios.setup import load_setup

    period = f"0{period}" if period and period.startswith(".") else period
    flags = {"seed": seed, "steps": steps, "clock.mode": clock, "clock.period_s": period}
    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    setup = load_setup(scenario, [*(changes or ()), *given])
    check_entrants(setup.plan, setup.source)
    return setup
