"""`hybrid-pmu` against the wall clock: 10 minutes at 60 frames/s, and larger cases at 30."""

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.processes import watched_run

RUNS = (
    ("case300", 30, 60),
    ("case_ACTIVSg500", 30, 60),
    ("case1354pegase", 30, 20),
    ("case118", 60, 600),
)


def _row(case: str, rate: int, seconds: int) -> tuple[object, ...]:
    steps = rate * seconds
    options = (
        "--steps",
        steps,
        "--period",
        f"1/{rate}",
        "--set",
        f"case={case}",
        "--set",
        f"rtus.scan_every={4 * rate}",
    )
    with watched_run("hybrid-pmu", *options, every_s=1) as run:
        # An estimate counts only if `sdr-mhe` itself made it. A skipped step counts as late.
        query = "SELECT latency_ms FROM solves WHERE path LIKE 'sdr-mhe%'"
        latency = np.array([row[0] for row in run.database.execute(query)] or [np.inf])
        heard = run.database.execute(
            "SELECT 100.0 * sum(good) / sum(expected) FROM scans"
        ).fetchone()[0]
        resident = run.resident_mb["estimate"]
    early, late = (resident[int(share * len(resident))] for share in (0.25, 0.9))
    in_time = f"{100 * np.sum(latency <= 1e3 / rate) / steps:.2f}%"
    return case, rate, seconds, in_time, float(np.median(latency)), f"{heard:.2f}%", early, late


def main() -> None:
    print_table(
        "30 PMUs and a SCADA scan every 4 s",
        (
            "Case",
            "Frames/s",
            "Seconds",
            "Ready within a frame",
            "Median latency, ms",
            "Readings received",
            "Estimator at 25% of the run, MB",
            "At 90%, MB",
        ),
        (_row(*run) for run in RUNS),
    )
