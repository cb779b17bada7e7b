"""The commands that run the loop, or one side of it."""

import asyncio
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Option

from grid.errors import InputError
from gridloop.commands import options as common
from gridloop.commands.output import note, progress
from gridloop.commands.pages import until_interrupted
from gridloop.commands.unpack import catch_up
from gridloop.wire.addresses import DEFAULT_PORT, LOOPBACK, Addresses

if TYPE_CHECKING:
    from scenarios.plan import Plan
    from scenarios.setup import Setup

logger = logging.getLogger(__name__)

ListenHost = Annotated[str, Option("--host", help="The address to listen on.")]
ListenPort = Annotated[
    int, Option("--port", min=0, max=65535, help="The first port; 0 for a free one.")
]
Serve = Annotated[
    int | None, Option(min=1, max=65535, metavar="PORT", help="Serve the estimates over Modbus.")
]
ServeHost = Annotated[str, Option(help="The address to serve the estimates on.")]


def run(
    scenario: common.ScenarioName,
    db: common.Db = common.DEFAULT_DB,
    seed: common.Seed = None,
    steps: common.Steps = None,
    clock: common.Clock = None,
    period: common.Period = None,
    changes: common.Changes = None,
    host: ListenHost = LOOPBACK,
    port: ListenPort = 0,
    serve: Serve = None,
    serve_host: ServeHost = LOOPBACK,
    watch: Annotated[bool, Option("--watch", help="Serve a live page on loopback.")] = False,
    watch_port: Annotated[int, Option(min=0, max=65535, help="Its port; 0 for a free one.")] = 0,
    from_step: common.FromStep = None,
    to_step: common.ToStep = None,
    as_json: common.Json = False,
) -> None:
    """Start the simulator and the estimator, and print the scores."""
    setup = common.load(scenario, changes, seed, steps, clock, period)
    from gridloop.commands.scoreboard import print_scores
    from gridloop.loop.supervisor import CHILD_WAIT_S, supervise
    from store.database import Database
    from store.span import Span

    span = Span.of(from_step, to_step)
    span.check(setup.scenario.steps)
    _warn_of_drift(setup)
    addresses = Addresses(host, port, CHILD_WAIT_S, (serve_host, serve) if serve else None)
    runs, view = list[int](), None

    def on_start(run_id: int, listening: str) -> None:
        begun(run_id)
        if view is not None:
            view.run_id = run_id
        note(f"run {run_id}: {setup.plan.name}" + (f", {listening}" if listening else ""))

    with Database(db, create=True) as database, ExitStack() as stack:
        if watch or watch_port:
            from gridloop.pages.live import LiveView
            from gridloop.pages.server import serving

            view = LiveView(database, None)
            note(f"watch it at {stack.enter_context(serving(view, watch_port, '--watch-port'))}")
        with _stored(setup.plan, db, runs) as begun, progress(setup.plan.timing.count) as on_step:
            supervise(setup, database, db, addresses, on_start, on_step)
        print_scores(database, runs[-1], as_json, span=span)
        if view is not None and sys.stdin.isatty() and sys.stdout.isatty():
            note("the page stays up until Ctrl-C")
            until_interrupted()


def simulate(
    scenario: common.ScenarioName,
    db: common.Db = common.DEFAULT_DB,
    seed: common.Seed = None,
    steps: common.Steps = None,
    clock: common.Clock = None,
    period: common.Period = None,
    changes: common.Changes = None,
    host: ListenHost = LOOPBACK,
    port: ListenPort = DEFAULT_PORT,
    hold: Annotated[
        bool, Option("--hold", help="In real time, start when an estimator joins.")
    ] = False,
) -> None:
    """Run the simulator alone: serve its meters, and store the truth."""
    setup = common.load(scenario, changes, seed, steps, clock, period)
    if not setup.plan.n_simulated:
        raise InputError("it has only outside devices; use `gridloop estimate`", setup.source)
    from gridloop.loop import simulation

    _warn_of_drift(setup)

    def on_start(run_id: int, port: int, listening: str) -> None:
        begun(run_id)
        waits = (
            "" if setup.plan.timing.realtime else "; in lockstep, each step waits for an estimator"
        )
        note(f"run {run_id}: {setup.plan.name}, {listening}{waits}")

    with _stored(setup.plan, db, []) as begun, progress(setup.plan.timing.count) as on_step:
        asyncio.run(simulation.simulate(setup, db, host, port, hold, on_start, on_step))


def estimate(
    scenario: common.ScenarioName,
    db: common.Db = common.DEFAULT_DB,
    seed: common.Seed = None,
    steps: common.Steps = None,
    clock: common.Clock = None,
    period: common.Period = None,
    changes: common.Changes = None,
    host: Annotated[str, Option(help="The simulator's address.")] = LOOPBACK,
    port: Annotated[
        int, Option(min=1, max=65535, help="The simulator's first port.")
    ] = DEFAULT_PORT,
    wait: Annotated[float, Option(min=0.1, help="Seconds to wait for the simulator.")] = 10.0,
    serve: Serve = None,
    serve_host: ServeHost = LOOPBACK,
    as_json: common.Json = False,
) -> None:
    """Run the estimator alone. With a simulator, that sets the seed, the steps and the clock."""
    plan = common.load(scenario, changes, seed, steps, clock, period).plan
    from gridloop.commands.scoreboard import print_scores
    from gridloop.loop import estimation
    from scenarios.schema.fields import FOREVER
    from store.database import Database

    addresses = Addresses(host, port, wait, (serve_host, serve) if serve else None)
    runs = list[int]()

    def on_start(run_id: int, total: int) -> None:
        begun(run_id)
        note(
            f"run {run_id}: {plan.name}, "
            + ("until Ctrl-C" if total == FOREVER else f"{total} steps")
        )

    with _stored(plan, db, runs) as begun, progress(plan.timing.count) as on_step:
        asyncio.run(estimation.estimate(plan, db, addresses, on_start, on_step))
    with Database(db) as database:
        print_scores(database, runs[-1], as_json)


@contextmanager
def _stored(plan: "Plan", db: str, runs: list[int]) -> Iterator[Callable[[int], None]]:
    """Applies retention while the loop runs, and afterwards unpacks the rows that it has left.

    Yields the function to call with each run that begins, which adds its id to `runs`.
    """
    from gridloop.loop.storing import retention, size_notice, storage_of
    from store.database import Database

    def begun(run_id: int) -> None:
        runs.append(run_id)
        keep(run_id)

    def fill_in() -> None:
        if runs:
            with Database(db) as database:
                catch_up(database, sorted(set(runs)))

    if size := size_notice(plan, storage_of(plan, plan.timing), db):
        note(size)
    try:
        with retention(db) as keep:
            yield begun
    except KeyboardInterrupt:
        if runs:
            note("interrupted; the steps so far are kept, and `gridloop score` shows them")
        fill_in()
        raise
    fill_in()


def _warn_of_drift(setup: "Setup") -> None:
    if words := setup.unphysical_drift():
        logger.warning("%s: %s", setup.source, words)
