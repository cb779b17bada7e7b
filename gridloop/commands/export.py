"""The command that prints stored runs as tables."""

import csv
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from grid.errors import InputError
from gridloop.commands import options as common
from gridloop.commands.output import check_target, note, share_done, write_csv, writing

if TYPE_CHECKING:
    from store.database import Database

Table = Iterator[Sequence[object]]  # the header, and then the rows


class What(StrEnum):
    readings = "readings"
    estimates = "estimates"
    truth = "truth"
    flows = "flows"
    loadings = "loadings"
    residuals = "residuals"
    faults = "faults"
    dataset = "dataset"
    frequencies = "frequencies"
    machines = "machines"


class Units(StrEnum):
    pu = "pu"
    engineering = "engineering"


def export(
    run: common.RunId = None,
    campaign: common.CampaignId = None,
    db: common.Db = common.DEFAULT_DB,
    what: Annotated[What, Option(case_sensitive=False, help="The table to print.")] = What.readings,
    units: Annotated[
        Units, Option(case_sensitive=False, help="engineering gives kV, MW, Mvar, A and degrees.")
    ] = Units.pu,
    estimator: Annotated[
        str | None, Option(metavar="NAME", help="Only this one's results, or with truth the true.")
    ] = None,
    times: Annotated[bool, Option("--times", help="Add each step's time, as for a log.")] = False,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write to this .csv or .parquet file.")
    ] = None,
    case: common.CaseOfRun = None,
) -> None:
    """Print readings or results as CSV, or save them as Parquet. `solve` takes the readings."""
    from gridloop.offline.exports import Export
    from store.database import Database
    from store.runs import find_run

    common.at_most_one({"RUN": run, "--campaign": campaign})
    if output is not None:
        if output.suffix.lower() not in (".csv", ".parquet"):
            raise InputError("its name should end in .csv or .parquet", output)
        check_target(output, common.db_file(db))
    with Database(db) as database, share_done("exporting") as on_share:

        def table_of(run_id: int | None, on_run_share: Callable[[float], None]) -> Table:
            found = find_run(database, run_id)
            tables = Export(
                database, found, estimator, units == Units.engineering, case, on_run_share, times
            )
            return chain.from_iterable(getattr(tables, what)())

        if campaign is None:
            table = table_of(run, on_share)
        else:
            table = _stacked(database, campaign, table_of, on_share)
        if output is None:
            write_csv(table)
        else:
            _save(output, table)


def _stacked(
    database: "Database",
    campaign_id: int,
    table_of: Callable[[int, Callable[[float], None]], Table],
    on_share: Callable[[float], None],
) -> Table:
    """The tables of the runs that are done, as one. A column that a variant lacks is empty."""
    from grid.readers.sheet import as_text
    from store import campaigns

    campaigns.find_campaign(database, campaign_id)
    labels = campaigns.variant_labels(database, campaign_id)
    runs = [run for run in campaigns.runs_of(database, campaign_id) if run["status"] == "done"]
    if not runs:
        raise InputError(f"campaign {campaign_id} has no run that is done", database.label)
    examples = {run["variant"]: run["run_id"] for run in runs}.values()
    header = list(
        dict.fromkeys(
            name for run_id in examples for name in next(table_of(run_id, lambda _: None))
        )
    )
    yield "run_id", "variant", "seed", *header
    for count, run in enumerate(runs):
        table = table_of(run["run_id"], lambda _: None)
        names = list(next(table))
        key = run["run_id"], as_text(labels[run["variant"]]), run["seed"]
        for row in table:
            cells: dict[object, Any] = {} if names == header else dict(zip(names, row, strict=True))
            yield *key, *([cells.get(name, "") for name in header] if cells else row)
        on_share((count + 1) / len(runs))


def _save(path: Path, table: Table) -> None:
    """A file of that name stays as it is until the new one is whole."""
    from gridloop.offline.parquet import write_parquet

    partial = path.with_name(f".{path.name}.part")
    with writing(path):
        try:
            if path.suffix.lower() == ".parquet":
                write_parquet(partial, table)
            else:
                with partial.open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerows(table)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    note(f"wrote {path}")
