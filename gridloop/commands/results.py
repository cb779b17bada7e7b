"""The commands that score, list and remove stored runs."""

import json
from typing import Annotated

import typer
from typer import Argument, Option

from grid.errors import InputError
from gridloop import listings
from gridloop.commands import options as common
from gridloop.commands.flags import Command, Group
from gridloop.commands.output import note, print_table
from gridloop.commands.unpack import catch_up

runs = typer.Typer(cls=Group)


def score(
    run: common.RunId = None,
    campaign: common.CampaignId = None,
    db: common.Db = common.DEFAULT_DB,
    from_step: common.FromStep = None,
    to_step: common.ToStep = None,
    add: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILE", help="Score estimates made elsewhere, and keep them."),
    ] = None,
    replace: Annotated[bool, Option("--replace", help="Those added under that name go.")] = False,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Of that file's times.")] = None,
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="Of its dates.")] = None,
    case: common.CaseOfRun = None,
    as_json: common.Json = False,
    as_csv: common.Csv = False,
) -> None:
    """Print the scores of a run or a campaign."""
    from gridloop.commands.scoreboard import print_campaign, print_scores
    from store.database import Database
    from store.runs import find_run
    from store.span import Span

    common.at_most_one({"RUN": run, "--campaign": campaign})
    common.at_most_one({"--add": add or None, "--campaign": campaign})
    common.at_most_one({"--json": as_json, "--csv": as_csv})
    span = Span.of(from_step, to_step)
    with Database(db) as database:
        if add:
            from grid.readers.logs.log import LogOptions
            from gridloop.scoring.external import Addition, add_estimates
            from gridloop.scoring.network import model_of

            order = LogOptions(date_order=date_order and date_order.lower()).date_order
            additions, found = list(map(Addition.parse, add)), find_run(database, run)
            span.check(found["steps"])
            model = model_of(database, found, case)
            add_estimates(database, found, model, additions, replace, timezone, order)
        if campaign is None:
            print_scores(database, run, as_json, as_csv, span)
        else:
            print_campaign(database, campaign, as_json, as_csv, span)


@runs.callback(invoke_without_command=True)
def list_runs(
    context: typer.Context,
    campaign: Annotated[
        int | None, Option("--campaign", metavar="ID", help="List this campaign's runs instead.")
    ] = None,
    db: common.Db = common.DEFAULT_DB,
    as_json: common.Json = False,
) -> None:
    """List the stored runs and campaigns, or delete some."""
    context.obj = db
    if context.invoked_subcommand is not None:
        return
    from store import campaigns, inventory
    from store.database import Database

    with Database(db) as database:
        catch_up(database)
        if campaign is not None:
            campaigns.find_campaign(database, campaign)
        found = {
            "runs": inventory.runs(database, campaign),
            "campaigns": inventory.campaigns(database, campaign),
        }
    if as_json:
        print(json.dumps(found, indent=2))
        return
    runs = [run | {"steps": run["steps"] or "forever"} for run in found["runs"]]
    print_table(listings.Listing.of(runs, listings.RUNS))
    print(end="\n" * all(found.values()))
    print_table(listings.Listing.of(found["campaigns"], listings.CAMPAIGNS))


@runs.command(cls=Command)
def delete(
    context: typer.Context,
    run_ids: Annotated[list[int] | None, Argument(metavar="[RUN]...", help="Their ids.")] = None,
    campaign: Annotated[
        list[int] | None, Option(metavar="ID", help="A campaign, with all its runs.")
    ] = None,
    db: Annotated[str | None, Option(help="The database, by default gridloop.db.")] = None,
) -> None:
    """Remove runs or campaigns for good, with every row that only they use."""
    from store.campaigns import find_campaign
    from store.database import Database
    from store.removal import delete_runs

    if not (run_ids or campaign):
        raise InputError("give the runs to delete, or --campaign; `gridloop runs` lists them")
    with Database(db or context.obj) as database:
        for campaign_id in campaign or ():
            find_campaign(database, campaign_id)
        count = delete_runs(database, run_ids or (), campaign or ())
    note(f"deleted {count} run{'s' * (count != 1)}")
