"""A campaign with its report on one core and on two, and the report on a long run."""

import os
import tempfile
from pathlib import Path

from benchmarks.measuring import print_table
from benchmarks.processes import measured_gridloop


def _seconds(folder: str, cores: int, *arguments: object) -> float:
    """The command inherits this process's cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        return measured_gridloop(folder, *arguments)[0]
    finally:
        os.sched_setaffinity(0, allowed)


def main() -> None:
    times = {}
    for cores in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            campaign = _seconds(folder, cores, "campaign", "paper", "--runs", 100)
            times[cores] = campaign, _seconds(folder, cores, "report")
    print_table(
        "`gridloop campaign paper --runs 100`, then `gridloop report`",
        ("Cores", "Campaign, s", "Report, s", "Both, s", "Speed-up"),
        ((cores, *pair, sum(pair), sum(times[1]) / sum(pair)) for cores, pair in times.items()),
    )
    with tempfile.TemporaryDirectory() as folder:
        _seconds(folder, 2, "campaign", "ieee118-day", "--runs", 1, "--steps", 10_000)
        seconds = _seconds(folder, 2, "report", 1)
        sizes = (Path(folder, name).stat().st_size / 1e6 for name in ("report.html", "gridloop.db"))
        print_table(
            "The report on 10,000 steps of `ieee118-day`, with four estimators",
            ("s", "Report, MB", "Database, MB"),
            [(seconds, *sizes)],
        )
