"""Bad data on case118 with flows, injections and voltages: what is caught, and what that costs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np

from benchmarks.measuring import longest_rejection, meter_plan, noisy, print_table, timed
from estimator.estimate import Alarm
from estimator.methods import make_estimator
from grid.equations import MeterModel
from grid.network import find_islands
from grid.powerflow import solve_power_flow
from grid.readers.cases import read_case
from grid.scan import Scan
from gridloop.loop.estimators import build_estimator
from scenarios.setup import load_setup
from simulator.plant import Plant

SEEDS = range(50)
ON, OFF = 'method="sdr-mhe"', 'method="sdr-mhe", bad_data=false'
WLS, IEKF = 'method="wls", bad_data=true', 'method="iekf", bad_data=true'
SPIKES = 'faults=[{kind="spike", share=0.05, sigmas=20}]'


@dataclass
class Record:
    """By seed and step."""

    squared: list[list[float]] = field(default_factory=list)
    ms: list[list[float]] = field(default_factory=list)
    alarms: list[list[tuple[Alarm, ...]]] = field(default_factory=list)
    bad: list[list[set[str]]] = field(default_factory=list)

    def rmse(self, steps: slice = slice(None)) -> float:
        return float(np.sqrt(np.mean(np.array(self.squared)[:, steps])))

    def precision_and_recall(self, steps: slice = slice(None)) -> tuple[object, object]:
        pairs = [
            ({a.target for a in alarms if a.rejected}, bad)
            for run in zip(self.alarms, self.bad, strict=True)
            for alarms, bad in list(zip(*run, strict=True))[steps]
        ]
        return _precision_and_recall(pairs)


def _precision_and_recall(pairs: Sequence[tuple[set[str], set[str]]]) -> tuple[object, object]:
    right, named = sum(len(n & bad) for n, bad in pairs), sum(len(n) for n, _ in pairs)
    recall = right / sum(len(bad) for _, bad in pairs)
    return (f"{right / named:.3f}", f"{recall:.3f}") if named else ("", "")


def _runs(
    scenario: str,
    specs: dict[str, str],
    *changes: str,
    buses: Callable[[int], list[int]] | None = None,
    seeds: range = SEEDS,
) -> dict[str, Record]:
    """`buses` gives, by seed, those of the first fault."""
    tables = ", ".join(f'{{name="{name}", {keys}}}' for name, keys in specs.items())
    records = {name: Record() for name in specs}
    for seed in seeds:
        placed = [f"faults.1.buses={buses(seed)}"] if buses else []
        setup = load_setup(scenario, [f"estimators=[{tables}]", f"seed={seed}", *changes, *placed])
        plant, plan = Plant(setup), setup.plan
        samples = [plant.advance() for _ in range(plan.timing.steps)]
        for spec in plan.estimators:
            estimator, record = build_estimator(plan, spec, None), records[spec.name]
            runs = [timed(estimator.update, Scan(s.step, s.readings, s.reported)) for s in samples]
            errors = (e.voltage - s.voltage for (_, e), s in zip(runs, samples, strict=True))
            record.squared.append([float(np.mean(np.abs(error) ** 2)) for error in errors])
            record.ms.append([ms for ms, _ in runs])
            record.alarms.append([estimate.alarms for _, estimate in runs])
            record.bad.append(
                [{error.target for error in sample.gross_errors} for sample in samples]
            )
    return records


def _spikes() -> Iterator[tuple[object, ...]]:
    specs = {"`sdr-mhe`": ON, "`sdr-mhe`, detection off": OFF, "`iekf`, screened": IEKF}
    specs |= {"`wls`, screened": WLS, "`lav`": 'method="lav"'}
    clean = _runs("bad-data", specs, "steps=20", "faults=[]")
    hit = _runs("bad-data", specs, "steps=20", SPIKES)
    first = slice(1)
    for name, steps in (*((name, slice(None)) for name in specs), ("`sdr-mhe`", first)):
        rmse, usual = hit[name].rmse(steps), clean[name].rmse(steps)
        ms = float(np.median(np.array(hit[name].ms)[:, steps]))
        label = name + ", first scan" * (steps is first)
        yield (
            label,
            1e3 * usual,
            1e3 * rmse,
            rmse / usual,
            *hit[name].precision_and_recall(steps),
            ms,
        )
    yield _pandapower()


def _pandapower() -> tuple[object, ...]:
    from benchmarks.peer_models import Pandapower

    squared: dict[str, list[float]] = {SPIKES: [], "faults=[]": []}
    pairs, times = [], []
    for seed in SEEDS:
        for faults, errors in squared.items():
            setup = load_setup("bad-data", [f"seed={seed}", faults])
            case, meters, sample = setup.plan.case, setup.plan.meters, Plant(setup).advance()
            ms, (v, removed) = timed(Pandapower(case, meters, sample.readings).remove_bad_data)
            errors.append(
                np.mean(np.abs(find_islands(case, case.topology).align(v) - sample.voltage) ** 2)
            )
            if sample.gross_errors:
                times.append(ms)
                pairs.append(
                    ({meters[i].name for i in removed}, {x.target for x in sample.gross_errors})
                )
    rmse, usual = (1e3 * float(np.sqrt(np.mean(errors))) for errors in squared.values())
    scores = *_precision_and_recall(pairs), float(np.median(times))
    return "pandapower, first scan", usual, rmse, rmse / usual, *scores


def _clean() -> Iterator[tuple[object, ...]]:
    for label, scenario in (("moving loads", "bad-data"), ("random walk", "false-data")):
        on, off = _runs(
            scenario, {"on": ON, "off": OFF}, "steps=100", "faults=[]", "events=[]"
        ).values()
        alarmed = np.mean([bool(alarms) for run in on.alarms for alarms in run])
        cost = np.sum(on.ms) / np.sum(off.ms) - 1
        yield label, f"{alarmed:.2%}", f"{on.rmse() / off.rmse():.4f}", f"{cost:+.0%}"


def _large() -> Iterator[tuple[object, ...]]:
    specs = {"`sdr-mhe`": ON, "`wls`, screened": WLS}
    clean = _runs("pegase2869", specs, "faults=[]", seeds=range(3))
    for name, hit in _runs("pegase2869", specs, SPIKES, seeds=range(3)).items():
        errors = 1e3 * clean[name].rmse(), 1e3 * hit.rmse()
        yield name, *errors, *hit.precision_and_recall(), np.mean(hit.ms), np.max(hit.ms)


def _events() -> Iterator[tuple[object, ...]]:
    events = {
        "load at bus 59 × 1.5": 'action="load", bus=59, factor=1.5',
        "load at bus 117, a leaf, × 2": 'action="load", bus=117, factor=2',
        "every load × 1.1": 'action="load", factor=1.1',
        "branch 38 trips": 'action="trip", branch=38',
    }
    specs = {
        "learned": ON,
        "load_sigma": f"{ON}, told=true",
        "process_sigma": f"{ON}, process_sigma=0.002",
    }
    for label, event in events.items():
        records = _runs("bad-data", specs, "steps=14", "faults=[]", f"events=[{{step=8, {event}}}]")
        yield label, *(max(map(longest_rejection, r.alarms)) for r in records.values())


def _coordinated() -> Iterator[tuple[object, ...]]:
    specs = {"`sdr-mhe`": ON, "told": f"{ON}, told=true", "`iekf`": IEKF, "`wls`": WLS}
    shifts: dict[str, Callable[[int], list[int]]] = {
        "angle of a random bus": partial(_region, 1),
        "magnitude of a random bus": partial(_region, 1),
        "angles of 5 joined buses": partial(_region, 5),
        "angle of bus 117, on one weak line": lambda _: [117],
        "angles of buses 20-22, between two weak lines": lambda _: [20, 21, 22],
        "angle of a random bus, as a ramp over 10 steps": partial(_region, 1),
    }
    for (label, buses), sigma in product(shifts.items(), (0.001, 0.0005)):
        shift = (
            f"vm_pu={10 * sigma}" if "magnitude" in label else f"va_deg={np.degrees(10 * sigma)}"
        )
        ramp = 10 if "ramp" in label else 1
        fault = f'faults=[{{kind="false-data", start=8, ramp_steps={ramp}, {shift}}}]'
        changes = f"dynamics.sigma={sigma}", f"steps={9 + ramp}", fault
        records = _runs("false-data", specs, *changes, buses=buses).values()
        yield (
            label,
            sigma,
            *(f"{sum(any(run[8:]) for run in r.alarms)}/{len(SEEDS)}" for r in records),
        )


def _region(size: int, seed: int) -> list[int]:
    case, rng = read_case("case118"), np.random.default_rng(seed)
    first, second = case.branches.from_bus, case.branches.to_bus
    region = [int(rng.integers(case.n_bus))]
    while len(region) < size:
        beside = np.union1d(second[np.isin(first, region)], first[np.isin(second, region)])
        region.append(int(rng.choice(np.setdiff1d(beside, region))))
    return case.buses.number[region].tolist()


def _one_meter() -> Iterator[tuple[object, ...]]:
    for name in ("case14", "case1354pegase"):
        case = read_case(name)
        meters = meter_plan(case, "flows", "vm", 0.004)
        meters += meter_plan(case, "injections", "vm")[: 2 * case.n_bus]
        model, v = MeterModel(case, meters), solve_power_flow(case)
        for label, factor in (("reversed", -1), ("× 1000", 1000), ("÷ 1000", 0.001)):
            wrong = np.flatnonzero(np.abs((factor - 1) * model.values(v)) > 20 * model.sigma)
            named, alone, times = 0, 0, []
            for seed in SEEDS:
                scan = noisy(model, v, 0, rng := np.random.default_rng(seed))
                scan.values[meter := rng.choice(wrong)] *= factor
                ms, estimate = timed(make_estimator("sdr-mhe", case, meters).update, scan)
                rejected = [alarm.meter for alarm in estimate.alarms if alarm.rejected]
                named, alone = named + (meter in rejected), alone + (rejected == [meter])
                times.append(ms)
            yield name, label, f"{named}/{len(SEEDS)}", f"{alone}/{len(SEEDS)}", np.median(times)


def main() -> None:
    print_table(
        "5% of readings off by 20σ in each of 20 scans; RMSE in 0.001 pu",
        ("Estimator", "RMSE, clean", "With bad data", "Ratio", "Precision", "Recall", "ms"),
        _spikes(),
    )
    print_table(
        "The same spikes in `pegase2869`; RMSE in 0.001 pu",
        ("Estimator", "RMSE, clean", "With bad data", "Precision", "Recall", "Mean ms", "Max ms"),
        _large(),
    )
    print_table(
        "100 clean scans, `sdr-mhe` with detection against without",
        ("Dynamics", "Scans with an alarm", "RMSE ratio", "Time added"),
        _clean(),
    )
    print_table(
        "The most scans in a row for which `sdr-mhe` rejects a healthy meter around an event",
        ("Event", "Default", "With `load_sigma`", "With `process_sigma`"),
        _events(),
    )
    print_table(
        "Seeds with an alarm within two scans of a coordinated shift by 10× the process noise",
        (
            "Shifted",
            "Process σ",
            "`sdr-mhe`",
            "The same, told",
            "`iekf`, screened",
            "`wls`, screened",
        ),
        _coordinated(),
    )
    print_table(
        "One wrong meter in a first scan",
        ("Case", "Fault", "Identified", "And no other meter", "ms"),
        _one_meter(),
    )
