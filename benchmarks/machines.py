"""The machine model beside PSS/E and ANDES, in real time, and as a test of the estimators."""

from collections.abc import Iterator

import numpy as np

from benchmarks import psse_runs
from benchmarks.andes_runs import files, in_andes, in_gridloop
from benchmarks.measuring import print_table, squared_errors
from benchmarks.processes import watched_run
from scenarios.setup import load_setup
from simulator.plant import Plant

SECONDS, SEEDS = 11, range(20)
TRIPS = {"kundur": range(1, 12), "npcc": range(10, 200, 20)}  # rows of lines
FILTER_OPTIONS = [
    f"{key}={value}"
    for key, values in (("process_sigma", (0.003, 0.01, 0.03, 0.1)), ("load_sigma", (0.1, 0.3, 1)))
    for value in values
]
AT_REST = "case14", "case33bw", "case118", "case300", "case2869pegase"


def _against_psse() -> Iterator[tuple[object, ...]]:
    for name in psse_runs.RUNS if psse_runs.FOLDER.exists() else ():
        found = psse_runs.largest_differences(name)
        yield name, *(found.get(key, "") for key in ("vm", "angle", "field", "speed"))


def _against_andes() -> Iterator[tuple[object, ...]]:
    for name, rows in TRIPS.items():
        found = []
        for row in rows:
            ours = in_gridloop(*files(name), row, SECONDS).voltages
            theirs = in_andes(*files(name), row, SECONDS, 1 / 240).voltages
            errors = np.abs(ours - theirs).max(axis=1)
            found.append((errors[-1], errors.max(), np.abs(theirs - theirs[0]).max()))
        yield name, len(found), *np.max(found, axis=0)


def _speeds() -> Iterator[tuple[object, ...]]:
    """Each against its own result at a much shorter step."""
    trip = *files("npcc"), 10, SECONDS
    theirs = in_andes(*trip, 1 / 960).voltages
    exact, ours = in_gridloop(*trip, "dynamics.inner_step_s=0.0005"), in_gridloop(*trip)
    yield "gridloop", "1/240", np.abs(ours.voltages - exact.voltages).max(), ours.cpu_s, 1
    for rate in (30, 60, 240):
        coarse = in_andes(*trip, 1 / rate)
        error = np.abs(coarse.voltages - theirs).max()
        yield "ANDES", f"1/{rate}", error, coarse.cpu_s, coarse.cpu_s / ours.cpu_s


def _at_rest() -> Iterator[tuple[object, ...]]:
    for case in AT_REST:
        changes = [f"case={case}", "events=[]", "dynamics.step_s=0.1", "pmus.1.count=1"]
        plant = Plant(load_setup("swing", changes))
        v = np.array([plant.advance().voltage for _ in range(600)])
        yield case, np.abs(v - v[0]).max()


def _in_real_time(seconds: int = 60) -> tuple[object, ...]:
    changes = (
        "dynamics={model='machines'}",
        "events=[{step=300, action='trip-generator', generator=11}]",
    )
    with watched_run(
        "hybrid-pmu", "--steps", 60 * seconds, *(f"--set={c}" for c in changes), every_s=1
    ) as run:
        counts = [
            run.database.execute(f"SELECT count(*) FROM {source}").fetchone()[0]
            for source in (
                "ticks WHERE overrun_ms = 0",
                "solves WHERE path LIKE 'sdr-mhe%' AND latency_ms <= 1000.0 / 60",
                "solves WHERE path = 'sdr-mhe/provisional'",
            )
        ]
    return seconds, *(f"{count / (60 * seconds):.2%}" for count in counts)


def _scores() -> Iterator[tuple[object, ...]]:
    def after_trip(table: str, seeds: range, *more: str) -> np.ndarray:
        changes = [f"estimators=[{{name='it', {table}}}]", *more]
        runs = [squared_errors("swing", [*changes, f"seed={seed}"])["it"] for seed in seeds]
        return 1e4 * np.sqrt(np.mean(np.array(runs)[:, 30:], axis=1))

    for every in (1, 60):
        scans = f"rtus.scan_every={every}"
        plain = after_trip("method='wls'", SEEDS, scans)
        for method in ("sdr-mhe", "wls", "ekf", "iekf", "ukf", "lav", "sdr", "sdr-mhe-paper"):
            table, best = f"method='{method}'", ""
            seeds = SEEDS[:2] if method in ("sdr", "sdr-mhe-paper") else SEEDS
            if method.endswith("kf"):
                table += ", prior='relaxation'"
                best = min(
                    FILTER_OPTIONS,
                    key=lambda o: after_trip(f"{table}, {o}", SEEDS[:2], scans).mean(),
                )
            rmse = after_trip(", ".join(filter(None, (table, best))), seeds, scans)
            yield (
                every,
                f"`{method}`",
                best,
                len(seeds),
                np.sqrt(np.mean(rmse**2)),
                (rmse / plain[: len(rmse)]).max(),
            )


def main() -> None:
    header = "Model", "|V|, pu", "Rotor angle, °", "Field voltage, pu", "Speed, pu"
    print_table(
        "The largest differences from PSS/E",
        [h.replace("|", "\\|") for h in header],
        _against_psse(),
    )
    header = "Case", "Lines tripped", "10 s later, pu", "At any time, pu", "Size of the swing, pu"
    print_table("The largest differences from ANDES", header, _against_andes())
    header = "Simulator", "Step, s", "Error, pu", "CPU, s", "CPU ÷ gridloop's"
    print_table(f"{SECONDS} s of npcc", header, _speeds())
    print_table("60 s without an event", ("Case", "Largest change, pu"), _at_rest())
    print_table(
        "case118 at 60 frames/s",
        ("Seconds", "Steps simulated in time", "Estimates within a frame", "Never corrected"),
        [_in_real_time()],
    )
    print_table(
        "The scenario swing, from the trip on",
        (
            "Frames per SCADA scan",
            "Estimator",
            "Tuning",
            "Seeds",
            "RMSE, 10⁻⁴ pu",
            "Worst seed ÷ `wls`",
        ),
        _scores(),
    )
