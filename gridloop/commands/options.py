"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from grid.errors import InputError
from grid.paths import with_home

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
Db = Annotated[str, Option(help="The database: a path, or a sqlite:/// or postgresql:// URL.")]
Seed = Annotated[int | None, Option(help="Replaces the scenario's seed.")]
Steps = Annotated[
    str | None, Option(metavar="N|forever", help="Replaces the scenario's number of steps.")
]
Clock = Annotated[ClockMode | None, Option(case_sensitive=False, help="Replaces its clock.")]
Period = Annotated[
    str | None, Option(metavar="SECONDS", help="Between steps, such as 0.5 or 1/60.")
]
Changes = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Replaces a key.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Csv = Annotated[bool, Option("--csv", help="Print the scores as CSV instead of a table.")]
FromStep = Annotated[int | None, Option(min=0, metavar="STEP", help="The first step that counts.")]
ToStep = Annotated[int | None, Option(min=0, metavar="STEP", help="The last step that counts.")]
CaseOfRun = Annotated[
    str | None, Option("--case", help="Its case, for a run that was stored without its network.")
]
CampaignId = Annotated[
    int | None, Option("--campaign", metavar="ID", help="A campaign instead of a run.")
]


def load(
    scenario: str,
    changes: list[str] | None,
    seed: int | None = None,
    steps: str | None = None,
    clock: ClockMode | None = None,
    period: str | None = None,
) -> "Setup":
    from gridloop.loop.estimators import load_checked

    return load_checked(scenario, all_changes(changes, seed, steps, clock, period))


def all_changes(
    changes: list[str] | None,
    seed: int | None,
    steps: str | None,
    clock: ClockMode | None,
    period: str | None,
) -> list[str]:
    """The short forms as the `--set` options that they stand for."""
    period = f"0{period}" if period and period.startswith(".") else period
    steps = str(int(steps)) if steps and steps.strip().isdecimal() else steps
    flags = {"seed": seed, "steps": steps, "clock.mode": clock, "clock.period_s": period}
    return [*(changes or ()), *(f"{k}={value}" for k, value in flags.items() if value is not None)]


def db_file(db: str) -> Path:
    """The file of an SQLite database. Another URL gives a path that does not exist."""
    return with_home(db.removeprefix("sqlite:///"))


def at_most_one(given: dict[str, object]) -> None:
    """By option, its value. None and False mean that it was not given, but 0 does not."""
    names = [name for name, value in given.items() if value is not None and value is not False]
    if len(names) > 1:
        raise InputError(f"give {' or '.join(names)}, not both")
