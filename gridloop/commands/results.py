"""The commands that read a stored run."""

import sys
from enum import StrEnum
from typing import Annotated

from typer import Option

from grid.errors import InputError
from gridloop.commands import options as common
from gridloop.commands.output import share_done, write_csv


def score(
    run: common.RunId = None,
    campaign: common.CampaignId = None,
    db: common.Db = common.DEFAULT_DB,
    as_json: common.Json = False,
    as_csv: common.Csv = False,
) -> None:
    """Print the scores of a run or a campaign."""
    from gridloop.commands.scoreboard import print_campaign, print_scores
    from store.database import Database

    common.at_most_one({"RUN": run, "--campaign": campaign})
    common.at_most_one({"--json": as_json, "--csv": as_csv})
    with Database(db) as database:
        if campaign is None:
            print_scores(database, run, as_json, as_csv)
        else:
            print_campaign(database, campaign, as_json, as_csv)


class What(StrEnum):
    readings = "readings"
    estimates = "estimates"
    truth = "truth"
    flows = "flows"
    loadings = "loadings"
    residuals = "residuals"
    faults = "faults"


class Units(StrEnum):
    pu = "pu"
    engineering = "engineering"


def export(
    run: common.RunId = None,
    db: common.Db = common.DEFAULT_DB,
    what: Annotated[What, Option(case_sensitive=False, help="The table to print.")] = What.readings,
    units: Annotated[
        Units, Option(case_sensitive=False, help="engineering gives kV, MW, Mvar, A and degrees.")
    ] = Units.pu,
    estimator: Annotated[
        str | None,
        Option(metavar="NAME", help="Only this one's results, or with truth the true ones."),
    ] = None,
    case: Annotated[
        str | None, Option(help="Its case, for a run that was stored without its network.")
    ] = None,
) -> None:
    """Print a run's readings or results as CSV. The readings are a log that `solve` takes."""
    from grid.readers.measurements import write_measurements
    from gridloop.offline.exports import Export
    from store import history
    from store.database import Database
    from store.runs import find_run

    with Database(db) as database, share_done("exporting") as on_share:
        found = find_run(database, run)
        tables = Export(database, found, estimator, units == Units.engineering, case, on_share)
        if what != What.readings:
            for rows in getattr(tables, what)():
                write_csv(rows)
            return
        if history.last_scan(database, found["run_id"]) < 0:
            raise InputError(f"run {found['run_id']} has no scans", database.label)
        meters = history.read_meters(database, found["run_id"])
        base = history.case_topology(database, found["case_hash"])
        scans = tables.with_progress(history.read_scans(database, found, meters, base))
        write_measurements(sys.stdout, meters, base, scans, tables.units(meters), tables.times)
