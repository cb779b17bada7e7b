"""How often a method finds a state that is nowhere near flat, from one scan."""

import numpy as np

from benchmarks.measuring import meter_plan, noisy, print_table, stress_state, timed
from estimator.methods import make_estimator
from grid.equations import MeterModel
from grid.readers.cases import read_case

TRIALS = (
    ("case30", "injections", 100),
    ("case118", "flows", 100),
    ("case118", "injections", 100),
    ("case2869pegase", "flows", 50),
)


def _row(name: str, powers: str, trials: int) -> tuple[object, ...]:
    case = read_case(name)
    meters = meter_plan(case, powers, "vm2")
    model, times = MeterModel(case, meters), []
    successes = {"sdr-mhe": 0, "wls": 0}
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        truth = stress_state(case, rng)
        scan, costs = noisy(model, truth, 0, rng), {}
        for key, method, prior in (
            ("best", "wls", truth),
            ("wls", "wls", None),
            ("sdr-mhe", "sdr-mhe", None),
        ):
            elapsed, estimate = timed(
                make_estimator(method, case, meters, prior=prior).update, scan
            )
            costs[key] = np.sum((model.residuals(scan.values, estimate.voltage) / model.sigma) ** 2)
        times.append(elapsed)
        for key in successes:
            successes[key] += costs[key] <= 1.01 * costs["best"]
    return (
        name,
        powers,
        *(f"{count}/{trials}" for count in successes.values()),
        float(np.median(times)),
    )


def main() -> None:
    print_table(
        "Stress starts: successes",
        ("Case", "Powers metered", "`sdr-mhe`", "`wls` from flat", "`sdr-mhe`, ms"),
        (_row(*trial) for trial in TRIALS),
    )
