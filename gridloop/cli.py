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
from gridloop.process import conclude

app = typer.Typer(
    help="A hardware-in-the-loop test bench for power-system state estimation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    *(loop.run, loop.simulate, loop.estimate, campaign.campaign),
    *(scenario.scenarios, scenario.new, scenario.check, scenario.points),
    *(results.score, export.export, unpack.unpack, pages.report, pages.watch),
    *(cases.case, cases.powerflow, solve.solve, calibrate.calibrate, pmu_dump.pmu_dump),
):
    app.command()(command)
app.command(context_settings={"ignore_unknown_options": True})(operate.operate)  # as -50 MW is
app.add_typer(results.runs, name="runs")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridloop {gridloop.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    pass


def main() -> None:
    conclude(lambda: app(prog_name="gridloop"), _complain)


def _complain(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
