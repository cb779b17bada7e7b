"""`sdr-mhe` told nothing, beside `iekf` at its best tuning; and how often error bars hold."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from benchmarks.measuring import print_table, squared_errors
from benchmarks.wandering import Series, wandering
from estimator.estimate import Estimate
from estimator.methods import make_estimator
from grid.scan import Scan
from scenarios.files import shipped_names
from scenarios.setup import load_setup
from simulator.plant import Plant

SEEDS = {"case14": 20, "case30": 20, "case118": 20, "case300": 20}
SEEDS |= {"case1354pegase": 3, "case2869pegase": 3, "case9241pegase": 3}
SCANS, SCORED = 60, slice(30, None)
TUNINGS = (0.25, 0.35, 0.5, 0.7, 1, 1.4)  # times the true step of the loads
LINEAR = (
    ("case14", 0.001, 20),
    ("case118", 0.001, 20),
    ("case300", 0.0002, 20),
    ("case1354pegase", 0.0002, 3),
)


def estimates(series: Series, method: str, **options: Any) -> list[Estimate]:
    return list(
        map(make_estimator(method, series.case, series.meters, **options).update, series.scans)
    )


def _squared_error(series: Series, found: Sequence[Estimate]) -> float:
    return float(np.mean(np.abs(np.array([e.voltage for e in found]) - series.truth)[SCORED] ** 2))


def inside_error_bars(series: Series, found: Sequence[Estimate], scored: slice) -> np.ndarray:
    """The shares of magnitudes and of angles that lie inside the 95% intervals."""
    v, truth = np.array([e.voltage for e in found[scored]]), series.truth[scored]
    errors = np.abs([np.abs(v) - np.abs(truth), np.angle(v / truth)])
    sigmas = np.array([[e.sigma_vm for e in found[scored]], [e.sigma_va for e in found[scored]]])
    return np.mean(errors <= 1.96 * sigmas, axis=(1, 2), where=sigmas > 0)


def _row(runs: Sequence[Series], tunings: Sequence[dict[str, float]]) -> tuple[object, ...]:
    ours, inside = [], []
    for series in runs:
        found = estimates(series, "sdr-mhe")
        ours.append(_squared_error(series, found))
        inside.append(inside_error_bars(series, found, SCORED))

    def rmse(method: str, **options: Any) -> float:
        found = (
            _squared_error(s, estimates(s, method, prior="relaxation", **options)) for s in runs
        )
        return float(np.sqrt(np.mean(list(found))))

    error, best = float(np.sqrt(np.mean(ours))), min(rmse("iekf", **tuning) for tuning in tunings)
    shares = (f"{share:.1%}" for share in np.mean(inside, axis=0))
    return len(runs), 1e3 * error, f"{error / rmse('wls'):.2f}", f"{error / best:.2f}", *shares


def _loads() -> Iterator[tuple[object, ...]]:
    for (name, seeds), step, missing in product(SEEDS.items(), (0.002, 0.02), (0, 0.1)):
        runs = [wandering(name, step, SCANS, seed, missing) for seed in range(seeds)]
        tunings = [{"load_sigma": factor * step} for factor in TUNINGS]
        solved = [series for series in runs if series]
        yield (
            name,
            f"{step:.1%}",
            f"{missing:.0%}",
            *(_row(solved, tunings) if solved else [0, *["none"] * 5]),
        )


def _linear() -> Iterator[tuple[object, ...]]:
    for name, sigma, seeds in LINEAR:
        runs = []
        for seed in range(seeds):
            setup = load_setup(
                "ieee14", [f'case="{name}"', f"dynamics.sigma={sigma}", f"seed={seed}"]
            )
            plant = Plant(setup)
            samples = [plant.advance() for _ in range(SCANS)]
            scans = [Scan(s.step, s.readings) for s in samples]
            truth = np.array([s.voltage for s in samples])
            runs.append(Series(setup.plan.case, list(setup.plan.meters), scans, truth))
        yield name, sigma, *_row(runs, [{"process_sigma": f * sigma} for f in (0.7, 1, 1.4)])


def _shipped() -> Iterator[tuple[object, ...]]:
    specs = 'estimators=["sdr-mhe", "wls", {method="sdr-mhe", name="told", told=true}]'
    for name in shipped_names():
        seeds = {"pegase2869": 1, "hybrid-pmu": 3}.get(name, 10)
        runs = [squared_errors(name, [specs, f"seed={seed}"]) for seed in range(seeds)]
        rmse = {key: float(np.sqrt(np.mean([run[key] for run in runs]))) for key in runs[0]}
        ours = rmse["sdr-mhe"]
        yield f"`{name}`", seeds, 1e3 * ours, ours / rmse["wls"], f"{ours / rmse['told']:.2f}"


def main() -> None:
    scores = (
        "Seeds",
        "RMSE, 0.001 pu",
        "÷ `wls`",
        "÷ `iekf`",
        "Coverage, magnitudes",
        "Coverage, angles",
    )
    print_table("The shipped scenarios", ("Scenario", *scores[:3], "÷ told"), _shipped())
    print_table("The linear model", ("Case", "Process σ", *scores), _linear())
    print_table("Wandering loads", ("Case", "Load step", "Missing", *scores), _loads())
