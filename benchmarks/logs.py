"""A historian's export of case118, one column a tag, from the file to its report."""

import csv
import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table, timed
from grid.units import engineering_unit, unit_scale
from scenarios.setup import load_setup
from simulator.plant import Plant

_PERIOD_S, _DAY = 4, 21_600
_BAD_SHARE = 1e-4
_SCENARIO = f"""
case = "case118"
dynamics = {{ model = "loads", step_s = {_PERIOD_S}, load_sigma = 0.001 }}
meters = [
    {{ kinds = ["p", "q"], branches = "all", accuracy_class = 1.0 }},
    {{ kinds = ["p", "q", "vm"], buses = "all", accuracy_class = 1.0 }},
]
"""
_PEER = "import pandas; pandas.read_csv('log.csv', na_values='Bad', parse_dates=[0])"


def write_log(folder: Path, rows: int) -> int:
    """Writes log.csv and tags.csv, and returns the number of tags."""
    (folder / "day.toml").write_text(_SCENARIO)
    setup = load_setup(folder / "day.toml")
    plant, case, meters = Plant(setup), setup.plan.case, setup.plan.meters
    units = [engineering_unit(case, meter) for meter in meters]
    scale = np.array([unit_scale(case, *pair) for pair in zip(meters, units, strict=True)])
    with (folder / "tags.csv").open("w", newline="") as file:
        csv.writer(file).writerow(("name", "kind", "bus", "branch", "end", "sigma", "unit"))
        for m, unit, size in zip(meters, units, scale, strict=True):
            csv.writer(file).writerow(
                (m.name, m.kind, m.bus, m.branch, m.end, m.sigma / size, unit)
            )
    rng = np.random.default_rng(0)
    with (folder / "log.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("Timestamp", *(meter.name for meter in meters)))
        for step in range(rows):
            cells = [f"{value:.7g}" for value in plant.advance().readings / scale]
            for bad in np.flatnonzero(rng.random(len(cells)) < _BAD_SHARE):
                cells[bad] = "Bad"
            writer.writerow((datetime(2024, 3, 12) + timedelta(seconds=_PERIOD_S * step), *cells))
    return len(meters)


def _measured(folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds, and the most MB that the process held."""

    def run() -> float:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([sys.executable, *arguments], cwd=folder, **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{arguments} failed")
        return usage.ru_maxrss * 1024 / 1e6

    ms, megabytes = timed(run)
    return ms / 1e3, megabytes


def _row(rows: int) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as name:
        folder, db = Path(name), ("--db", "day.db")
        tags = write_log(folder, rows)
        peer_s, _ = _measured(folder, "-c", _PEER)
        solve = _measured(
            folder, "-m", "gridloop", "solve", "case118", "log.csv", "--meters", "tags.csv", *db
        )
        report = _measured(folder, "-m", "gridloop", "report", *db)
        sizes = ((folder / own).stat().st_size / 1e6 for own in ("log.csv", "day.db"))
        both = solve[0] + report[0]
        return (
            rows,
            tags,
            solve[0],
            report[0],
            both,
            both / peer_s,
            max(solve[1], report[1]),
            *sizes,
        )


def main() -> None:
    print_table(
        "`gridloop solve --db`, then `gridloop report`",
        (
            *("Rows", "Tags", "`solve`, s", "`report`, s", "Both, s", "× `pandas.read_csv`"),
            *("Memory, MB", "Log, MB", "Database, MB"),
        ),
        map(_row, (_DAY // 10, _DAY)),
    )
