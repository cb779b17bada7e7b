"""Wrong branch parameters: whether `sdr-mhe` names them, and what `calibrate` gains."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.processes import measured_gridloop
from estimator.calibration.batch import calibrate_scans
from estimator.estimate import Estimate
from estimator.methods import make_estimator
from grid.arrays import Complexes
from grid.case import Case
from grid.parameters import has_parameter, no_errors, scaled, values_of
from grid.powerflow import operating_point
from grid.scan import Scan
from scenarios.setup import load_setup
from simulator.plant import Plant

SEEDS, SPREAD = range(20), "model_error=[{sigma=0.05}]"
FAULTS = {
    "none": "[]",
    "1% of meters biased by 20σ": "[{kind='bias', share=0.01}]",
    "5% biased": "[{kind='bias', share=0.05}]",
    "3% reversed": "[{kind='reversed', share=0.03}]",
    "P and Q of a branch 30% high": "[{kind='scale', factor=1.3, meters=['?_branch31_from']}]",
}


class Logged(NamedTuple):
    case: Case  # as the estimators have it
    plant: Plant
    scans: list[Scan]
    truth: Complexes

    def estimates(
        self, method: str, first: int = 0, case: Case | None = None, **options: Any
    ) -> list[Estimate]:
        estimator = make_estimator(method, case or self.case, self.plant.model.meters, **options)
        return [estimator.update(scan) for scan in self.scans[first:]]

    def rmse(self, estimates: Sequence[Estimate]) -> float:
        """Of the last scans."""
        errors = np.array([e.voltage for e in estimates]) - self.truth[-len(estimates) :]
        return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def logged(steps: int, *changes: str) -> Logged:
    """From the scenario `wrong-model`."""
    setup = load_setup("wrong-model", changes)
    plant = Plant(setup)
    samples = [plant.advance() for _ in range(steps)]
    scans = [Scan(s.step, s.readings, s.reported) for s in samples]
    return Logged(setup.plan.case, plant, scans, np.array([s.voltage for s in samples]))


def _named(estimate: Estimate) -> list[str]:
    return [alarm.target for alarm in estimate.alarms if alarm.kind == "parameter"]


def _single_errors() -> Iterator[tuple[object, ...]]:
    """Every branch that qualifies, each with a seed of its own."""
    model = logged(0, "model_error=[]").plant.model
    v, moved = operating_point(model.case), []
    for branch in range(model.case.n_branch):
        factors = no_errors(model.case)
        factors[branch, 1] = 1.3
        wrong = model.under(None, scaled(model.case, factors))
        states = operating_point(wrong.case), v
        moved.append(
            [
                np.abs((wrong.values(state) - model.values(v)) / model.sigma).max()
                for state in states
            ]
        )
    for label, sizes in zip(
        ("in the new power flow", "at the same voltages"), np.transpose(moved), strict=True
    ):
        rows, found = np.flatnonzero(sizes > 10) + 1, []
        for seed, row in enumerate(rows.tolist()):
            error = f"model_error=[{{branches=[{row}], x_factor=1.3}}]"
            names = list(map(_named, logged(50, error, f"seed={seed}").estimates("sdr-mhe")))
            right = [named == [f"branch{row}"] for named in names]
            found.append((right[9], right[19], right[49], bool(names[49]) and not right[49]))
        yield label, len(rows), *(f"{share:.0%}" for share in np.mean(found, axis=0))


def _bad_meters() -> Iterator[tuple[object, ...]]:
    for label, faults in FAULTS.items():
        runs = (logged(50, "model_error=[]", f"faults={faults}", f"seed={seed}") for seed in SEEDS)
        yield label, sum(any(e.branches for e in run.estimates("sdr-mhe")) for run in runs)


def _spread(case: str, seeds: range) -> tuple[object, ...]:
    found = []
    for seed in seeds:
        sigma = 0.01 if case == "case118" else 0.002
        run = logged(
            80,
            SPREAD,
            f"case={case}",
            f"dynamics={{model='loads', shape='flat', load_sigma={sigma}}}",
            f"seed={seed}",
        )
        calibration = calibrate_scans(
            run.case, run.plant.model.meters, run.scans[:50], None, lambda _: None
        ).found
        mended, online = scaled(run.case, calibration.factors), run.estimates("sdr-mhe")
        errors = [run.rmse(run.estimates("wls", 50, c)) for c in (run.case, mended, run.plant.case)]
        told = has_parameter(run.case) & (np.arange(4) < 3)
        off = (
            np.log(values_of(mended)[told] / values_of(run.plant.case)[told])
            / calibration.sigmas[told]
        )
        rejected = np.mean([sum(alarm.rejected for alarm in e.alarms) for e in online[20:]])
        found.append((*errors, run.rmse(online[50:]), rejected, np.mean(np.abs(off) < 1.96)))
    *errors, rejected, covered = np.transpose(found)
    before, after, exact, online_error = 1e3 * np.sqrt(np.mean(np.square(errors), axis=1))
    ratios = errors[1] / errors[0]
    return (
        *(case, len(seeds), rejected.mean(), before, after, exact, online_error),
        *(after / before, f"{ratios.min():.2f} to {ratios.max():.2f}", f"{covered.mean():.0%}"),
    )


def _large() -> tuple[object, ...]:
    """The whole command, on a log of 50 scans."""
    changes = "case=case1354pegase", SPREAD, "dynamics.load_sigma=0.002", "estimators=[]"
    inputs = "case1354pegase", "log.csv"
    with tempfile.TemporaryDirectory() as folder:
        options = (f"--set={change}" for change in changes)
        measured_gridloop(folder, "run", "wrong-model", "--steps=50", *options)
        measured_gridloop(folder, "export", "-o", "log.csv")
        solve_s, _ = measured_gridloop(folder, "solve", *inputs, "--method=wls")
        seconds, peak_mb = measured_gridloop(folder, "calibrate", *inputs, "-o", "mended.m")
    return seconds, seconds / solve_s, peak_mb


def main() -> None:
    print_table(
        "`calibrate` on case1354pegase",
        ("Seconds", "Times `solve --method wls`", "Peak, MB"),
        [_large()],
    )
    print_table(
        "One reactance of case118 is 30% larger",
        (
            "A reading moves by over 10σ",
            "Branches",
            "Identified by scan 10",
            "By scan 20",
            "By scan 50",
            "Wrong branch at scan 50",
        ),
        _single_errors(),
    )
    print_table("The case is right", ("Faults", "Seeds of 20 that change the case"), _bad_meters())
    print_table(
        "5% errors in every r, x and b. RMSE in 0.001 pu",
        (
            *("Case", "Seeds", "Rejections per scan", "`wls`", "After `calibrate`"),
            *("With the true case", "`sdr-mhe`", "After ÷ before", "By seed", "Coverage"),
        ),
        (
            _spread(*trial)
            for trial in (("case118", SEEDS), ("case300", SEEDS[:5]), ("case1354pegase", SEEDS[:2]))
        ),
    )
