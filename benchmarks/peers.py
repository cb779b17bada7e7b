"""Large grids: our estimators beside power-grid-model's and pandapower's, on the same readings."""

import multiprocessing
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

from benchmarks.measuring import meter_plan, noisy, print_table, timed
from estimator.estimate import Estimator
from estimator.methods import make_estimator
from grid.arrays import Complexes
from grid.case import Case
from grid.equations import MeterModel
from grid.network import find_islands
from grid.powerflow import PowerFlow
from grid.readers.cases import read_case
from grid.scan import Scan

CASES = ("case1354pegase", "case2869pegase", "case9241pegase")
SCANS, FILLING = 14, 4  # the first scans, which fill the window, are not counted
LOAD_SIGMA = 0.002
OURS: dict[str, tuple[str, dict[str, Any]]] = {
    "`wls` from flat": ("wls", {"tracking": False}),
    "`wls` tracking": ("wls", {}),
    "`sdr-mhe`, process_sigma = 0.1": ("sdr-mhe", {"process_sigma": 0.1}),
    "the same, detection off": ("sdr-mhe", {"process_sigma": 0.1, "bad_data": False}),
    "`sdr-mhe`, process_sigma = 0.01": ("sdr-mhe", {"process_sigma": 0.01}),
    "`sdr-mhe`, load_sigma": ("sdr-mhe", {"load_sigma": 1.5 * LOAD_SIGMA}),
}


def _moving(case: Case, model: MeterModel, count: int) -> Iterator[tuple[Scan, Complexes]]:
    rng, flow, v = np.random.default_rng(0), PowerFlow(case, case.topology), None
    for step in range(count):
        load = case.buses.load * (1 + LOAD_SIGMA * rng.standard_normal(case.n_bus))
        v = flow.solve(load, case.generators, v, case.generators.power.real.clip(min=0))
        yield noisy(model, v, step, rng), v


def _voltage(estimator: Estimator, scan: Scan) -> Complexes:
    return estimator.update(scan).voltage


def _rows(name: str) -> Iterator[tuple[object, ...]]:
    from benchmarks.peer_models import Pandapower, PowerGridModel

    case = read_case(name)
    meters, islands = meter_plan(case, "flows", "vm", 0.004), find_islands(case, case.topology)
    scans, truths = zip(*_moving(case, MeterModel(case, meters), SCANS), strict=True)
    estimators = {
        label: make_estimator(method, case, meters, **options)
        for label, (method, options) in OURS.items()
    }
    results: dict[str, list[tuple[float, Complexes]]] = defaultdict(list)
    for scan in scans:  # all take turns, so that a slow spell of the machine hits them alike
        peer = PowerGridModel(case, meters, scan.values)
        peer.estimate()  # its first call analyses the topology, as our first scan does
        runs = {"power-grid-model, Newton": timed(peer.estimate)}
        for label, estimator in estimators.items():
            runs[label] = timed(_voltage, estimator, scan)
        runs["`sdr-mhe` cold, set-up included"] = timed(
            lambda s: _voltage(make_estimator("sdr-mhe", case, meters), s), scan
        )
        runs["pandapower"] = timed(Pandapower(case, meters, scan.values).estimate)
        for label, run in runs.items() if scan.step >= FILLING else ():
            results[label].append(run)

    peer_ms = np.median([ms for ms, _ in results["power-grid-model, Newton"]])
    for label, runs in results.items():
        ms = float(np.median([ms for ms, _ in runs]))
        errors = [
            islands.align(v) - truth for (_, v), truth in zip(runs, truths[FILLING:], strict=True)
        ]
        yield (
            case.n_bus,
            label,
            ms,
            float(peer_ms / ms),
            f"{np.sqrt(np.mean(np.abs(errors) ** 2)):.7f}",
        )


def _memory() -> list[float]:
    case = read_case(CASES[-1])
    meters = meter_plan(case, "flows", "vm", 0.004)
    estimator, resident = make_estimator("sdr-mhe", case, meters), []
    for scan, _ in _moving(case, MeterModel(case, meters), 200):
        estimator.update(scan)
        resident.append(psutil.Process().memory_info().rss / 1e6)
    return [resident[19], resident[199], max(resident)]


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        header = "After 20 scans", "After 200 scans", "Most"
        print_table("`sdr-mhe` on case9241pegase, resident MB", header, [fresh.apply(_memory)])
    print_table(
        "One scan of flows and voltages",
        ("Buses", "Estimator", "ms", "Speed against power-grid-model", "RMSE, pu"),
        (row for name in CASES for row in _rows(name)),
    )
