"""The command line. Every error that a user can cause is printed here."""

import sys
from typing import Annotated

import typer

import gridloop
from gridloop.commands import (
    calibrate,
    campaign,
    cases,
    export,
    loop,
    operate,
    pages,
    pmu_dump,
    results,
    scenario,
    solve,
    unpack,
)
from gridloop.commands.flags import Command, Group
from gridloop.process import conclude

app = typer.Typer(
    help="A hardware-in-the-loop test bench for power-system state estimation.",
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_ANY_JOB = "Cases and results, for any of these"
_JOBS = {
    "Compare estimators": (
        *(scenario.scenarios, scenario.new, scenario.check),
        *(loop.run, campaign.campaign, results.score),
    ),
    "Test equipment": (
        scenario.points,
        loop.simulate,
        loop.estimate,
        operate.operate,
        pmu_dump.pmu_dump,
    ),
    "Estimate from logs": (solve.solve, calibrate.calibrate),
    _ANY_JOB: (
        cases.case,
        cases.powerflow,
        pages.report,
        pages.watch,
        export.export,
        unpack.unpack,
    ),
}
for job, commands in _JOBS.items():
    for command in commands:
        settings = {"ignore_unknown_options": command is operate.operate}  # a value may be -50
        app.command(cls=Command, rich_help_panel=job, context_settings=settings)(command)
app.add_typer(results.runs, name="runs", rich_help_panel=_ANY_JOB)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridloop {gridloop.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    conclude(lambda: app(prog_name="gridloop"), _complain)


def _complain(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
