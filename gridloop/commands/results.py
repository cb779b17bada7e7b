"""The commands that read a stored run."""

import sys

from grid.errors import InputError
from gridloop.commands import options as common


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


def export(run: common.RunId = None, db: common.Db = common.DEFAULT_DB) -> None:
    """Print a run's scans as a measurement file."""
    from grid.readers.measurements import write_measurements
    from store import history
    from store.database import Database
    from store.runs import find_run

    with Database(db) as database:
        found = find_run(database, run)
        if history.last_scan(database, found["run_id"]) < 0:
            raise InputError(f"run {found['run_id']} has no scans", database.label)
        meters = history.read_meters(database, found["run_id"])
        base = history.case_topology(database, found["case_hash"])
        write_measurements(
            sys.stdout, meters, base, history.read_scans(database, found, meters, base)
        )
