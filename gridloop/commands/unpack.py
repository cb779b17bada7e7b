"""The command that turns packed runs into rows, and the same for runs whose rows lag behind."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from grid.errors import InputError
from gridloop.commands import options as common
from gridloop.commands.output import note, share_done

if TYPE_CHECKING:
    from store.database import Database


def unpack(
    run: common.RunId = None, campaign: common.CampaignId = None, db: common.Db = common.DEFAULT_DB
) -> None:
    """Fill the tables of rows from a packed run or campaign, so that SQL can read them."""
    from store import campaigns
    from store.database import Database
    from store.runs import fail_dead_runs, find_run

    common.at_most_one({"RUN": run, "--campaign": campaign})
    with Database(db) as database:
        fail_dead_runs(database)
        if campaign is None:
            runs = [find_run(database, run)]
        else:
            campaigns.find_campaign(database, campaign)
            runs = [
                find_run(database, row["run_id"]) for row in campaigns.runs_of(database, campaign)
            ]
        if running := [row["run_id"] for row in runs if row["status"] == "running"]:
            raise InputError(f"run {running[0]} is still running", database.label)
        ids = [row["run_id"] for row in runs if row["packed"]]
        _unpack(database, ids)
    note(
        f"unpacked {len(ids)} run{'s' * (len(ids) != 1)}"
        if ids
        else "nothing is packed, and all rows are there"
    )


def catch_up(database: "Database", required: Sequence[int] = ()) -> None:
    """Unpacks the rows that ended runs still lack. Only for `required` runs is a failure fatal."""
    from store.errors import StoreError
    from store.runs import fail_dead_runs, find_run
    from store.unpacking import runs_behind

    fail_dead_runs(database)
    behind = [run_id for run_id in required if find_run(database, run_id)["behind"]]
    _unpack(database, behind)
    try:
        _unpack(database, [run_id for run_id in runs_behind(database) if run_id not in behind])
    except StoreError as error:  # a database that we cannot write is still worth reading
        note(f"warning: the tables of rows are not complete: {error}")


def _unpack(database: "Database", run_ids: Sequence[int]) -> None:
    from store.unpacking import unpack_runs

    if run_ids:
        with share_done("unpacking") as on_share:
            unpack_runs(database, run_ids, on_share)
