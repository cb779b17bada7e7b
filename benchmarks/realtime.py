"""`hybrid-pmu` against the wall clock, and large grids with PMUs at a third of their buses."""

import numpy as np

import gridloop
from benchmarks.measuring import print_table
from benchmarks.processes import watched_run

# The case, its PMUs, the frames a second, and the seconds.
RUNS = (
    ("case118", 30, 60, 120),
    ("case1354pegase", 451, 30, 120),
    ("case2869pegase", 956, 30, 120),
    ("case9241pegase", 3080, 10, 60),
)
HEADER = (
    *("Case", "PMUs", "Frames/s", "Seconds", "Ready within a frame", "Provisional at first"),
    *("Never corrected", "Median latency, ms", "Readings received", "RMSE, 10⁻⁵ pu"),
    *("Estimator at 25% of the run, MB", "At 90%, MB"),
)


def row(case: str, pmus: int, rate: int, seconds: int) -> tuple[object, ...]:
    steps, changes = rate * seconds, []
    if case != "case118":  # rows would be filled in after the run, which changes nothing within it
        changes = [f"case={case}", f"pmus.1.count={pmus}", "pmus.1.per_stream=all"]
        changes += [
            f"rtus.scan_every={4 * rate}",
            f"clock.period_s=1/{rate}",
            "storage.form=packed",
        ]
    options = (f"--set={change}" for change in changes)
    with watched_run("hybrid-pmu", "--steps", steps, *options, every_s=1) as run:

        def one(query: str) -> float:
            return run.database.execute(query).fetchone()[0]

        # An estimate counts only if `sdr-mhe` itself made it. A skipped step counts as late.
        query = "SELECT latency_ms FROM solves WHERE path LIKE 'sdr-mhe%'"
        latency = np.array([solve[0] for solve in run.database.execute(query)] or [np.inf])
        left = one("SELECT count(*) FROM solves WHERE path = 'sdr-mhe/provisional'")
        counts = np.sum(latency <= 1e3 / rate), left + one("SELECT count(*) FROM corrections"), left
        heard = one("SELECT 1.0 * sum(good) / sum(expected) FROM scans")
        resident = run.resident_mb["estimate"]
        (scores,) = gridloop.load_run(run.path).summary(from_step=rate)["scores"]
    return (
        *(case, pmus, rate, seconds, *(f"{count / steps:.2%}" for count in counts)),
        *(float(np.median(latency)), f"{heard:.2%}", 1e5 * scores["rmse"]),
        *(resident[int(share * len(resident))] for share in (0.25, 0.9)),
    )


def main() -> None:
    print_table("PMUs, and a SCADA scan every 4 s", HEADER, (row(*run) for run in RUNS))
