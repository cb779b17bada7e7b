"""A historian's export of case118, one column a tag, from the file to its report."""

import csv
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.processes import measured_gridloop, measured_python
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


def _row(rows: int) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as name:
        folder, db = Path(name), ("--db", "day.db")
        tags = write_log(folder, rows)
        peer_s, _ = measured_python(folder, "-c", _PEER)
        solve_s, solve_mb = measured_gridloop(
            folder, "solve", "case118", "log.csv", "--meters", "tags.csv", *db
        )
        report_s, report_mb = measured_gridloop(folder, "report", *db)
        sizes = [(folder / file).stat().st_size / 1e6 for file in ("log.csv", "day.db")]
    both_s = solve_s + report_s
    return rows, tags, solve_s, report_s, both_s, both_s / peer_s, max(solve_mb, report_mb), *sizes


def main() -> None:
    print_table(
        "`gridloop solve --db`, then `gridloop report`",
        (
            *("Rows", "Tags", "`solve`, s", "`report`, s", "Both, s", "× `pandas.read_csv`"),
            *("Memory, MB", "Log, MB", "Database, MB"),
        ),
        map(_row, (_DAY // 10, _DAY)),
    )
