"""No wrong estimate in silence, and no warning on a healthy scan."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import gridloop
from benchmarks.learning import estimates
from benchmarks.wandering import wandering
from estimator.catalogue import METHODS
from estimator.fitting.window import Window
from tests.grids import awkward_case, meters_at, read

OPTIONS = {"prior": "relaxation", "lam": 100.0, "bad_data": False}


def scaled(series, kinds, factor):
    factors = np.array([factor if meter.kind in kinds else 1 for meter in series.meters])
    return replace(
        series, scans=[replace(scan, values=scan.values * factors) for scan in series.scans]
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_warns_of_a_gross_error_and_only_then(method, caplog):
    series = wandering("case14", 0.002, 6, 0)
    series.scans[5].values[6] += 2
    with caplog.at_level(logging.WARNING):
        found = estimates(series, method, **OPTIONS)
    assert [e.warning for e in found[2:5]] == [None] * 3
    assert "χ²" in found[5].warning
    assert caplog.messages[-1].startswith(f"step 5: {method}: ")


def test_a_lasting_fault_is_logged_ever_more_seldom(caplog):
    series = wandering("case14", 0.002, 105, 0)
    for scan in series.scans:
        scan.values[6] += 2
    with caplog.at_level(logging.WARNING):
        assert all("at p_branch4_from" in e.warning for e in estimates(series, "wls"))
    assert [message.split(":")[0] for message in caplog.messages] == ["step 0", "step 9", "step 99"]


def test_a_relaxation_that_is_far_from_rank_one():
    case = gridloop.read_case("case9")
    meters, v = meters_at(case, ("vm",), ("q",)), gridloop.solve_power_flow(case)
    meters = [m for m in meters if m.branch in (None, 1)]  # which leave the angles open
    estimator = gridloop.make_estimator(
        "sdr-mhe-paper", case, meters, window=0, mu=1e-3, lam=100.0, prior=0.01 * v
    )
    estimate = estimator.update(read(case, meters, v))
    assert estimate.eigenvalue_ratio > 0.02
    assert estimate.warning


@pytest.mark.parametrize("method", ["sdr-mhe", "wls", "ekf"])
@pytest.mark.parametrize(
    ("kinds", "factor", "cause"), [("pq", 100, "MW"), ("pq", 1e5, "kW"), (("vm",), 138, "kV")]
)
def test_a_wrong_unit_is_named(method, kinds, factor, cause):
    found = estimates(scaled(wandering("case57", 0.002, 2, 0), tuple(kinds), factor), method)
    assert all(cause in estimate.warning for estimate in found)


def test_an_implausible_scan_leaves_the_filter_as_it_was():
    series = wandering("case118", 0.002, 12, 0)
    series.scans[9] = scaled(series, ("p", "q"), 100).scans[9]
    found = estimates(series, "sdr-mhe")
    assert [(e.path, e.reason) for e in found[9:11]] == [
        ("held", "implausible"),
        ("sdr-mhe/tracked", None),
    ]
    assert list(found[10].smoothed) == [7, 8]


def test_nonsense_takes_bounded_work_and_is_recovered_from(monkeypatch):
    series, calls = wandering("case57", 0.002, 6, 0), []
    for scan in series.scans[:4]:
        np.random.default_rng(scan.step).shuffle(scan.values[:160])
    real = Window.linearise
    monkeypatch.setattr(Window, "linearise", lambda *a: calls.append(1) or real(*a))
    found = estimates(series, "sdr-mhe")
    assert len(calls) < 40_000
    assert all(estimate.warning for estimate in found[:4])
    (alone,) = estimates(replace(series, scans=series.scans[4:5]), "wls")
    assert np.abs(found[4].voltage - alone.voltage).max() < 1e-5


def test_the_command_refuses_a_log_that_is_all_in_the_wrong_unit(shell):
    series = scaled(wandering("case30", 0.002, 1, 0), ("p", "q"), 100)
    rows = (
        f"{m.kind},{m.bus or ''},{m.branch or ''},{m.end or ''},{z},{m.sigma}"
        for m, z in zip(series.meters, series.scans[0].values, strict=True)
    )
    log = shell.write("log.csv", "\n".join(["kind,bus,branch,end,value,sigma", *rows]))
    done = shell.run("solve", "case30", log, status=2)
    assert "log.csv" in done.stderr
    assert "MW" in done.stderr
    assert not done.stdout


@pytest.mark.parametrize("seed", range(40))
def test_one_bad_meter_is_never_taken_for_a_breaker(seed):
    case, rng = awkward_case(), np.random.default_rng(seed)
    meters = [
        replace(m, sigma=rng.choice([0.003, 0.01, 0.05]))
        for m in meters_at(case)
        if rng.random() < 0.8 and m.branch != 6
    ]
    scan = read(case, meters, gridloop.solve_power_flow(case), rng=rng)
    scan.values[rng.integers(len(meters))] += rng.choice([-0.5, 0.3, 2])
    estimate = gridloop.make_estimator("sdr-mhe", case, meters).update(scan)
    assert estimate.path.startswith("sdr-mhe")
    assert [alarm for alarm in estimate.alarms if alarm.kind == "breaker"] == []


def test_angles_in_degrees_are_named():
    case = gridloop.read_case("case118")
    meters = [
        *meters_at(case),
        *(gridloop.Meter(k, 0.002, bus) for bus in (1, 30, 60, 90) for k in ("vm", "va")),
    ]
    scan = read(case, meters, gridloop.solve_power_flow(case), rng=np.random.default_rng(0))
    scan.values[-7::2] = np.degrees(scan.values[-7::2])
    assert "degrees" in gridloop.make_estimator("sdr-mhe", case, meters).update(scan).warning
