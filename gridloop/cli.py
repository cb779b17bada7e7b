"""The command line. Every error that a user can cause is printed here, in one line."""

import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

import typer

from grid.errors import InputError
from gridloop.commands import campaign, loop, offline, pages, pmu_dump, results, scenario
from gridloop.errors import RunError
from gridloop.process import prepare_process
from store.errors import StoreError

INTERRUPTED = 130

app = typer.Typer(
    help="A hardware-in-the-loop test bench for power-system state estimation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    *(loop.run, loop.simulate, loop.estimate, campaign.campaign),
    *(scenario.scenarios, scenario.new, scenario.check, scenario.points),
    *(results.score, results.export, pages.report, pages.watch),
    *(offline.powerflow, offline.solve, pmu_dump.pmu_dump),
):
    app.command()(command)


def main() -> None:
    conclude(lambda: app(prog_name="gridloop"), _complain)


def conclude(work: Callable[[], object], complain: Callable[[str], None]) -> NoReturn:
    """Does `work` as a whole process, and exits with its status."""
    prepare_process()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    status = 0
    try:
        work()
    except InputError as error:
        complain(str(error))
        status = 2
    except (RunError, StoreError) as error:
        complain(str(error))
        status = 1
    except KeyboardInterrupt:
        status = INTERRUPTED
    except SystemExit as ending:
        status = int(ending.code or 0)
    if any(thread.name == "solver" for thread in threading.enumerate()):
        # It is past its deadline, and everything is stored. It must not hold up or abort the exit.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def _complain(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
