"""Large grids: our estimators beside power-grid-model's and pandapower's, on the same readings."""

import multiprocessing
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import psutil

from benchmarks.measuring import noisy, print_table, timed
from benchmarks.wandering import Series, metered, states, wandering
from estimator.estimate import Estimator
from estimator.methods import make_estimator
from grid.arrays import Complexes
from grid.network import find_islands
from grid.scan import Scan

CASES = ("case1354pegase", "case2869pegase", "case9241pegase")
SCANS, SEEDS, LOAD_SIGMA = 60, range(3), 0.002
PEER, DEFAULT = "power-grid-model, Newton", "`sdr-mhe`"
OTHERS: dict[str, tuple[str, dict[str, Any]]] = {
    "`wls` from flat": ("wls", {"tracking": False}),
    "`wls` tracking": ("wls", {}),
    "`sdr-mhe`, detection off": ("sdr-mhe", {"bad_data": False}),
    "`sdr-mhe`, process_sigma = 0.1": ("sdr-mhe", {"process_sigma": 0.1}),
    "`sdr-mhe`, load_sigma": ("sdr-mhe", {"load_sigma": LOAD_SIGMA}),
}
Results = dict[str, list[tuple[float, float]]]  # by estimator and scan: ms, and the squared error


def _voltage(estimator: Estimator, scan: Scan) -> Complexes:
    return estimator.update(scan).voltage


def _race(series: Series, results: Results, others: bool) -> None:
    """All take turns on each scan, so that a slow spell of the machine hits them alike."""
    from benchmarks.peer_models import Pandapower, PowerGridModel

    case, meters = series.case, series.meters
    choices = {DEFAULT: ("sdr-mhe", {})} | (OTHERS if others else {})
    ours = {
        key: make_estimator(method, case, meters, **given)
        for key, (method, given) in choices.items()
    }
    islands = find_islands(case, case.topology)
    for scan, truth in zip(series.scans, series.truth, strict=True):
        peer = PowerGridModel(case, meters, scan.values)
        peer.estimate()  # its first call analyses the topology, as our first scan does
        runs = {PEER: timed(peer.estimate)}
        runs |= {key: timed(_voltage, estimator, scan) for key, estimator in ours.items()}
        if others and scan.step % 4 == 1:
            cold = timed(lambda s: _voltage(make_estimator("sdr-mhe", case, meters), s), scan)
            runs["`sdr-mhe` cold, set-up included"] = cold
            runs["pandapower"] = timed(Pandapower(case, meters, scan.values).estimate)
        for key, (ms, v) in runs.items() if scan.step else ():
            results[key].append((ms, float(np.mean(np.abs(islands.align(v) - truth) ** 2))))


def _default() -> Iterator[tuple[object, ...]]:
    for name, step in product(CASES, (LOAD_SIGMA, 10 * LOAD_SIGMA)):
        results: Results = defaultdict(list)
        runs = list(filter(None, (wandering(name, step, SCANS, seed) for seed in SEEDS)))
        for series in runs:
            _race(series, results, others=False)
        if runs:
            peer, ours = (np.array(results[key])[:, 0] for key in (PEER, DEFAULT))
            speed = f"{peer.mean() / ours.mean():.2f}"
            yield name, f"{step:.1%}", peer.mean(), ours.mean(), np.median(ours), ours.max(), speed


def _others() -> Iterator[tuple[object, ...]]:
    for name in CASES:
        series, results = wandering(name, LOAD_SIGMA, 16, 0), defaultdict[str, list[Any]](list)
        assert series is not None
        _race(series, results, others=True)
        peer_ms = np.median(results[PEER], axis=0)[0]
        for key, by_scan in results.items():
            ms, rmse = np.median(by_scan, axis=0)[0], np.sqrt(np.mean(by_scan, axis=0)[1])
            yield series.case.n_bus, key, ms, peer_ms / ms, 1e3 * rmse


def _memory() -> list[float]:
    (case, model), rng = metered(CASES[-1]), np.random.default_rng(0)
    estimator, resident = make_estimator("sdr-mhe", case, model.meters), []
    for step, v in enumerate(islice(states(case, LOAD_SIGMA, 0), 200)):
        estimator.update(noisy(model, v, step, rng))
        resident.append(psutil.Process().memory_info().rss / 1e6)
    return [resident[19], resident[199], max(resident)]


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        header = "After 20 scans", "After 200 scans", "Max"
        print_table("`sdr-mhe` on case9241pegase, resident MB", header, [fresh.apply(_memory)])
    print_table(
        "`sdr-mhe` with no options, ms a scan",
        (
            "Case",
            "Load step",
            "power-grid-model, mean",
            "`sdr-mhe`, mean",
            "Median",
            "Max",
            "Speed-up",
        ),
        _default(),
    )
    print_table(
        "Other settings and estimators",
        ("Buses", "Estimator", "Median ms", "Speed-up over power-grid-model", "RMSE, 0.001 pu"),
        _others(),
    )
