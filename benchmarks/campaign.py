"""A campaign with its report on one core and on two, and the report on a long run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import print_table, timed


def _seconds(folder: str, cores: int, *arguments: object) -> float:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    ms, _ = timed(
        subprocess.run,
        [sys.executable, "-m", "gridloop", *map(str, arguments)],
        cwd=folder,
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return ms / 1e3


def main() -> None:
    times = {}
    for cores in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            campaign = _seconds(folder, cores, "campaign", "paper", "--runs", 100)
            times[cores] = campaign, _seconds(folder, cores, "report")
    print_table(
        "`gridloop campaign paper --runs 100`, then `gridloop report`",
        ("Cores", "Campaign, s", "Report, s", "Both, s", "Speed-up"),
        ((cores, *own, sum(own), sum(times[1]) / sum(own)) for cores, own in times.items()),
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
