"""One window of the paper's relaxation beside cvxpy's solvers, and one scan of `sdr`."""

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.measuring import meter_plan, noisy, print_table, timed
from estimator.fitting.readings import Metering
from estimator.methods import make_estimator
from estimator.relaxation.conic import ConicSolver
from estimator.relaxation.dense import Solver, outer
from estimator.relaxation.lifting import lift
from estimator.relaxation.native import NativeSolver
from grid.equations import MeterModel
from grid.meters import Meter
from grid.powerflow import solve_power_flow
from grid.readers.cases import read_case

WINDOWS = {
    "case6ww": 40,
    "case9": 40,
    "case14": 20,
    "case24_ieee_rts": 5,
    "case30": 5,
    "case39": 5,
    "case57": 3,
    "case118": 3,
}
TURNS = {"case6ww": 9, "case9": 5, "case14": 3}
STATIC_CASES, STATIC_SCANS = ("case14", "case57", "case118", "case_ACTIVSg200"), 5
PMU_SIGMA, PMU_SPACING = 0.002, 4  # a voltage phasor at every fourth bus
CLARABEL_BUSES = 30  # past this it is far behind SCS
TIGHT = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 200_000}


def _row(name: str, windows: int) -> tuple[object, ...]:
    case, rng = read_case(name), np.random.default_rng(0)
    meters, truth = meter_plan(case, "flows", "vm2"), solve_power_flow(case)
    model, metering = MeterModel(case, meters), Metering(case, meters)
    problems = []
    for _ in range(windows + 1):
        scans = [metering.prepare(noisy(model, truth, step, rng)) for step in range(3)]
        problem = lift(scans, [np.ones(case.n_bus, complex)] * 2, uniform=1.0)
        guess = truth + 0.01 * rng.standard_normal(2 * case.n_bus).view(complex)
        problems.append((problem, outer(problem, guess)))

    solvers: dict[str, Solver] = {"native": NativeSolver(), "scs": ConicSolver("scs")}
    if case.n_bus <= CLARABEL_BUSES:
        solvers["clarabel"] = ConicSolver("clarabel")
    # Solvers take turns, so that a slow spell of the machine falls on all of them. The first
    # window of a turn, which may compile, is not counted. No solver inherits another's work.
    times: dict[str, list[float]] = {key: [] for key in solvers}
    for _ in range(TURNS.get(name, 1)):
        for key, solver in solvers.items():
            turn = [timed(solver.solve, replace(p), 1.0, prior)[0] for p, prior in problems]
            times[key] += turn[1:]
    ms = {key: float(np.median(samples)) for key, samples in times.items()}
    problem, prior = problems[0]
    ours = solvers["native"].solve(problem, 1.0, prior).objective
    tight = ConicSolver("scs", **TIGHT).solve(problem, 1.0, prior).objective
    ratio = min(value for key, value in ms.items() if key != "native") / ms["native"]
    return (
        case.n_bus,
        ms["native"],
        ms.get("clarabel", "not run"),
        ms["scs"],
        ratio,
        abs(ours / tight - 1),
    )


def _static_row(name: str, injections: bool, phasors: bool) -> tuple[object, ...]:
    case, rng = read_case(name), np.random.default_rng(0)
    meters, truth = meter_plan(case, "flows", "vm"), solve_power_flow(case)
    if injections:
        meters += [meter for meter in meter_plan(case, "injections", "vm") if meter.kind != "vm"]
    if phasors:
        buses = case.buses.number.tolist()[::PMU_SPACING]
        meters += [Meter(kind, PMU_SIGMA, bus) for bus in buses for kind in ("vm", "va")]
    model, estimator = MeterModel(case, meters), make_estimator("sdr", case, meters)
    scans = [noisy(model, truth, step, rng) for step in range(STATIC_SCANS)]
    ms, estimates = zip(*(timed(estimator.update, scan) for scan in scans), strict=True)
    if any(estimate.path != "sdr/native" for estimate in estimates):
        raise RuntimeError(f"sdr fell back on {name}")
    errors = np.array([estimate.voltage for estimate in estimates]) - truth
    return (
        case.n_bus,
        "flows" + ", injections" * injections + ", phasors" * phasors,
        ms[0],
        float(np.median(ms)),
        float(np.sqrt(np.mean(np.abs(errors) ** 2))),
        max(estimate.eigenvalue_ratio for estimate in estimates),
    )


def main() -> None:
    print_table(
        "The paper's relaxation, ms per window",
        ("Buses", "native", "Clarabel", "SCS", "Speed-up", "Relative error of the objective"),
        (_row(*item) for item in WINDOWS.items()),
    )
    print_table(
        "`sdr`, ms per scan",
        (
            "Buses",
            "Meters besides voltages",
            "First scan",
            "Median",
            "RMSE, pu",
            "Largest eigenvalue ratio",
        ),
        (_static_row(*plan) for plan in product(STATIC_CASES, (False, True), (False, True))),
    )
