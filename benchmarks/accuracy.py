"""Every method on the paper's experiment, through a jump, and through a day of moving loads."""

import numpy as np

from benchmarks.measuring import print_table, squared_errors
from grid.arrays import Floats

PAPER = {
    "`sdr-mhe`": 'method="sdr-mhe"',
    "`sdr-mhe`, told": 'method="sdr-mhe", told=true',
    "`sdr-mhe-paper`": 'method="sdr-mhe-paper"',
    "`sdr-mhe-paper`, flat first prior": 'method="sdr-mhe-paper", prior="flat"',
    "`sdr-mhe-paper`, λ = 100": 'method="sdr-mhe-paper", lam=100',
    "`ekf`": 'method="ekf"',
    "`ekf`, started by the relaxation": 'method="ekf", prior="relaxation"',
    "`iekf`": 'method="iekf"',
    "`ukf`": 'method="ukf"',
    "`wls`": 'method="wls"',
    "`sdr`": 'method="sdr"',
}
# The iterated filter is also tried with less and with more process noise than the scenario implies.
DAY = {
    "`sdr-mhe`": 'method="sdr-mhe"',
    "`sdr-mhe`, told": 'method="sdr-mhe", told=true',
    "`wls`": 'method="wls"',
    "`ekf`": 'method="ekf"',
    "`iekf`": 'method="iekf"',
    **{f"`iekf`, load_sigma = {q}": f'method="iekf", load_sigma={q}' for q in (0.008, 0.01, 0.013)},
    "`iekf`, process_sigma = 0.002": 'method="iekf", process_sigma=0.002',
}


def _runs(scenario: str, seeds: int, specs: dict[str, str] | None = None) -> dict[str, Floats]:
    """By estimator, seed and step."""
    tables = ", ".join(f'{{name="{name}", {keys}}}' for name, keys in (specs or {}).items())
    changes = [f"estimators=[{tables}]"] if specs else []
    runs = [squared_errors(scenario, [*changes, f"seed={seed}"]) for seed in range(seeds)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def _rmse(errors: Floats) -> float:
    return float(np.sqrt(errors.mean()))


def main() -> None:
    print_table(
        "`paper`, seeds 0-99, RMSE in pu",
        ("Estimator", "Steps 2-38", "Worst seed", "Step 2", "Step 38"),
        (
            (name, _rmse(e[:, 2:39]), max(map(_rmse, e[:, 2:39])), _rmse(e[:, 2]), _rmse(e[:, 38]))
            for name, e in _runs("paper", 100, PAPER).items()
        ),
    )
    print_table(
        "`jump`, seeds 0-19, RMSE in pu; the jump is at step 30",
        ("Estimator", "Steps 10-29", "Step 30", "Step 32", "Steps 33-59"),
        (
            (f"`{name}`", _rmse(e[:, 10:30]), _rmse(e[:, 30]), _rmse(e[:, 32]), _rmse(e[:, 33:]))
            for name, e in _runs("jump", 20).items()
        ),
    )
    day = _runs("ieee118-day", 20, DAY)
    print_table(
        "`ieee118-day`, seeds 0-19, RMSE in 0.001 pu; a line trips at step 100",
        (
            "Estimator",
            "All steps",
            "÷ `wls`",
            "Steps 80-99",
            "Steps 100-102",
            "Steps 103-120",
        ),
        (
            (
                name,
                f"{1e3 * _rmse(e):.4f}",
                _rmse(e) / _rmse(day["`wls`"]),
                *(1e3 * _rmse(e[:, a:b]) for a, b in ((80, 100), (100, 103), (103, 121))),
            )
            for name, e in day.items()
        ),
    )
