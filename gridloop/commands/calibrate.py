"""The command that estimates branch parameters."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from grid.errors import InputError, located
from gridloop.commands import log_options as of_log
from gridloop.commands import options as common
from gridloop.commands.output import check_target, note, share_done, write_csv, writing

logger = logging.getLogger(__name__)


def calibrate(
    case: common.CaseName,
    file: Annotated[
        Path | None, Argument(metavar="[LOG]", help="CSV or .xlsx; by default a stored run.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the corrected case to this .m file.")
    ] = None,
    db: Annotated[str | None, Option(help="Take the scans of a run in this database.")] = None,
    run: Annotated[int | None, Option(help="That run's id; by default the newest.")] = None,
    from_step: common.FromStep = None,
    to_step: common.ToStep = None,
    spread: Annotated[
        float | None,
        Option(metavar="PERCENT", min=0.1, max=50, help="The σ of r, x and b; else it is learned."),
    ] = None,
    meters: of_log.Meters = None,
    timezone: of_log.Timezone = None,
    time_column: of_log.TimeColumn = None,
    date_order: of_log.DateOrder = None,
    period: of_log.Period = None,
    hold: of_log.Hold = None,
    good_quality: of_log.GoodQuality = None,
    as_given: of_log.AsGiven = False,
) -> None:
    """Estimate branch parameters from many scans, and print each with its uncertainty."""
    from estimator.calibration.batch import calibrate_scans
    from grid.matpower_text import lost_to_others, matpower_text
    from grid.parameters import scaled
    from grid.readers.cases import read_case
    from gridloop.offline.calibrating import parameter_rows, stored_scans, summary
    from store.span import Span

    reading = of_log.gathered(meters, timezone, time_column, date_order, period, hold, good_quality)
    common.at_most_one({"LOG": file, "a stored run": run if db is None else db})
    if file is None and reading != type(reading)():
        raise InputError("give the log after the case; a stored run needs no options of a log")
    if output is not None:
        if output.suffix.lower() != ".m":
            raise InputError("its name should end in .m", output)
        check_target(output, Path(case))
    grid, span = read_case(case), Span.of(from_step, to_step)
    source = file or db or common.DEFAULT_DB
    if file is None:
        measured, scans = stored_scans(db or common.DEFAULT_DB, run, grid, span)
    else:
        log = of_log.read_checked(file, grid, reading, as_given)
        measured, scans = (
            list(log.meters),
            [s for s in log.scans if span.first <= s.step <= span.last],
        )
    with located(source), share_done("calibrating") as on_share:
        if not scans:
            raise InputError("it has no scans" + f" among the {span.words}" * (not span.is_whole))
        result = calibrate_scans(grid, measured, scans, spread and spread / 100, on_share)
    if output is not None:
        remark = f"{grid.name}, as gridloop has calibrated it from {result.scans} scans"
        text = matpower_text(scaled(grid, result.found.factors), output.stem, remark)
        with writing(output):
            output.write_text(text, encoding="utf-8")
        for words in lost_to_others(grid):
            logger.warning("%s: only gridloop reads its %s", output, words)
    write_csv(parameter_rows(grid, result.found))
    for line in summary(grid, result, len(scans)) + [f"wrote {output}"] * bool(output):
        note(line)
