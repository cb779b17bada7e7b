"""The command that runs a campaign."""

import shlex
from contextlib import ExitStack
from functools import partial
from typing import Annotated

from typer import Option

from grid.errors import InputError
from gridloop.commands import options as common
from gridloop.commands.output import note, progress
from gridloop.errors import RunError

MOST_RUNS = 1_000_000


def campaign(
    scenario: common.ScenarioName,
    runs: Annotated[int, Option(min=1, help="Seeds for each variant, from --seed on.")] = 20,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B", help="window, lam, noise, share, loss, or any key of --set."),
    ] = None,
    jobs: Annotated[
        int | None,
        Option("--jobs", "-j", min=1, max=1024, help="Processes; by default one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="tcp://HOST:PORT", help="Run on this Dask cluster instead.")
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Start anew, though the database has this campaign.")
    ] = False,
    retry: Annotated[bool, Option("--retry", help="Make its failed runs again.")] = False,
    from_step: common.FromStep = None,
    to_step: common.ToStep = None,
    db: common.Db = common.DEFAULT_DB,
    seed: common.Seed = None,
    steps: common.Steps = None,
    clock: common.Clock = None,
    period: common.Period = None,
    changes: common.Changes = None,
    as_json: common.Json = False,
    as_csv: common.Csv = False,
) -> None:
    """Run many seeds and settings in parallel, and compare the estimators. It resumes by itself."""
    from gridloop.campaign import cluster, workers
    from gridloop.campaign.driver import Campaign, storage_in_campaign
    from gridloop.campaign.sweeps import make_variants
    from gridloop.commands.scoreboard import print_campaign
    from gridloop.loop.storing import size_notice, storage_of
    from store.database import Database
    from store.span import Span

    common.at_most_one({"--json": as_json, "--csv": as_csv})
    common.at_most_one({"--jobs": jobs, "--scheduler": scheduler})
    if clock == common.ClockMode.realtime:
        raise InputError("a campaign runs in lockstep; `gridloop run` follows the clock", "--clock")
    given = common.all_changes(changes, seed, steps, None, period)
    variants = make_variants(scenario, given, sweep or ())
    if any(variant.setup.plan.timing.endless for variant in variants):
        raise InputError("a campaign's runs must end; give a number", "--steps")
    if any(variant.setup.plan.storage.keep_hours for variant in variants):
        raise InputError("a campaign keeps its runs whole", scenario, "storage.keep_hours")
    span = Span.of(from_step, to_step)
    span.check(min(variant.setup.scenario.steps for variant in variants))
    total = runs * len(variants)
    if total > MOST_RUNS or variants[0].setup.scenario.seed + runs > 2**63:
        raise InputError(f"a campaign takes {MOST_RUNS:,} runs, with seeds below 2^63", "--runs")
    plan = variants[0].setup.plan
    if size := size_notice(plan, storage_in_campaign(storage_of(plan, plan.timing)), db, total):
        note(size)
    words = [
        *("gridloop", "campaign", scenario, "--runs", str(runs)),
        *(word for change in given for word in ("--set", change)),
        *(word for axis in sweep or () for word in ("--sweep", axis)),
    ]
    with ExitStack() as stack:
        runner = partial(workers.run_locally, jobs=jobs or workers.usable_cores())
        if scheduler is not None:
            client = stack.enter_context(cluster.connected(scheduler))
            runner = partial(cluster.run_on_cluster, client=client)
        database = stack.enter_context(Database(db, create=True))
        study = Campaign(database, variants, runs, shlex.join(words), fresh, retry)
        kept = total - len(study.lacking)
        note(f"campaign {study.id}: {total} runs" + f", of which {kept} are stored" * bool(kept))
        try:
            with progress(len(study.lacking), "runs") as on_run:
                study.run(runner, on_run)
        except KeyboardInterrupt:
            note("interrupted; finished runs are kept, and the same command resumes")
            raise
        if not print_campaign(database, study.id, as_json, as_csv, span)["done"]:
            raise RunError("every run failed")
