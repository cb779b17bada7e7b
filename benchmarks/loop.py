"""Whole runs in lockstep, over Modbus and into SQLite, and the loading of a large case."""

from benchmarks.measuring import print_table, timed
from benchmarks.processes import watched_run
from grid.readers.cases import read_case

_RUNNING_S = "SELECT 86400 * (julianday(ended_at) - julianday(started_at)) FROM runs"


def _row(scenario: str, steps: int) -> tuple[object, ...]:
    with watched_run(scenario, "--steps", steps) as run:
        rate = steps / run.database.execute(_RUNNING_S).fetchone()[0]
        peaks = (max(run.resident_mb[side]) for side in ("run", "simulate", "estimate"))
        return f"`{scenario}`", steps, run.seconds, rate, *peaks


def main() -> None:
    print_table(
        "`gridloop run` in lockstep",
        (
            "Scenario",
            "Steps",
            "Whole command, s",
            "Steps/s",
            "Parent, MB",
            "Simulator, MB",
            "Estimator, MB",
        ),
        (_row(*run) for run in (("paper", 41), ("pegase2869", 20), ("pegase2869", 200))),
    )
    ms, case = timed(read_case, "case_SyntheticUSA")
    print_table("Loading a case", ("Case", "Buses", "s"), [(case.name, case.n_bus, ms / 1e3)])
