"""An electromechanical swing from ANDES, read by PMUs at every third bus and by SCADA."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.measuring import longest_rejection, meter_plan, noisy, print_table, timed
from benchmarks.swing_case import FRAMES_PER_S, TRIP_S, wecc_swing
from benchmarks.wandering import Series
from estimator.methods import make_estimator
from grid.arrays import Complexes
from grid.case import Case
from grid.equations import MeterModel
from grid.meters import Meter

SEEDS = range(20)
AFTER_TRIP = slice(int(TRIP_S * FRAMES_PER_S), None)


def read_swing(case: Case, truth: Complexes, scan_every: int, seed: int) -> Series:
    scada = meter_plan(case, "flows", "vm", 0.004)
    buses = case.buses.number[::3].tolist()
    meters = scada + [Meter(kind, 0.001, bus) for bus in buses for kind in ("vm", "va")]
    model, rng = MeterModel(case, meters), np.random.default_rng(seed)
    scans = [noisy(model, v, step, rng) for step, v in enumerate(truth)]
    for scan in scans:
        scan.values[: len(scada) if scan.step % scan_every else 0] = np.nan
    return Series(case, meters, scans, truth)


def _row(runs: Sequence[Series], method: str) -> tuple[object, ...]:
    squared, alarmed, streaks, times = [], [], [], []
    for series in runs:
        estimator = make_estimator(method, series.case, series.meters)
        ms, found = zip(*(timed(estimator.update, scan) for scan in series.scans), strict=True)
        errors = np.array([estimate.voltage for estimate in found]) - series.truth
        squared.append(np.mean(np.abs(errors[AFTER_TRIP]) ** 2))
        alarmed.append(sum(bool(estimate.alarms) for estimate in found))
        streaks.append(longest_rejection([estimate.alarms for estimate in found]))
        times.append(np.mean(ms))
    worst = float(np.sqrt(max(squared)))
    return float(np.sqrt(np.mean(squared))), worst, np.mean(alarmed), max(streaks), np.mean(times)


def _rows() -> Iterator[tuple[object, ...]]:
    case, truth = wecc_swing()
    for label, scan_every in (("every frame", 1), ("every 2 s", 2 * FRAMES_PER_S)):
        runs = [read_swing(case, truth, scan_every, seed) for seed in SEEDS]
        yield from ((label, f"`{method}`", *_row(runs, method)) for method in ("sdr-mhe", "wls"))


def main() -> None:
    print_table(
        "The WECC case loses a generator",
        (
            "SCADA",
            "Estimator",
            "RMSE, pu",
            "Worst seed",
            "Scans with an alarm",
            "Longest rejection",
            "Mean ms",
        ),
        _rows(),
    )
