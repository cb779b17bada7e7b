"""The options of the commands that read a log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from grid.errors import InputError, located
from gridloop.commands.output import share_done

if TYPE_CHECKING:
    from grid.case import Case
    from grid.readers.logs.log import Log, LogOptions

_PANEL = "The log"


def _option(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel=_PANEL)


Meters = Annotated[Path | None, _option("LIST", "What each of its tags measures.")]
Timezone = Annotated[str | None, _option("ZONE", "Of its times, as Europe/Berlin.")]
TimeColumn = Annotated[str | None, _option("NAME", "The one with its times.")]
DateOrder = Annotated[str | None, _option("dmy|mdy|ymd", "Where it is in doubt.")]
Period = Annotated[str | None, _option("SECONDS", "Gather one scan this often.")]
Hold = Annotated[float | None, _option("SECONDS", "A reading stands this long.")]
GoodQuality = Annotated[
    list[str] | None, _option("CODE", "A quality that is good; it may be repeated.")
]
AsGiven = Annotated[
    bool, Option("--as-given", help="Accept unlikely units and signs.", rich_help_panel=_PANEL)
]


def gathered(
    meters: Path | None,
    timezone: str | None,
    time_column: str | None,
    date_order: str | None,
    period: str | None,
    hold: float | None,
    good_quality: list[str] | None,
) -> "LogOptions":
    from grid.readers.logs.log import LogOptions

    order = date_order and date_order.lower()
    return LogOptions(
        meters, timezone, order, _seconds(period), hold, good_quality or (), time_column
    )


def read_checked(file: Path, case: "Case", options: "LogOptions", as_given: bool) -> "Log":
    from grid.readers.logs.log import read_log
    from gridloop.offline.plausibility import check_plausible

    with share_done(f"reading {file.name}") as on_share:
        log = read_log(file, case, options, on_share)
    if not as_given:
        with located(file):
            check_plausible(case, log)
    return log


def _seconds(period: str | None) -> float | None:
    if period is None:
        return None
    top, _, bottom = period.partition("/")
    try:
        return float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"found {period!r}; it should be like 4 or 1/30", "--period") from None
