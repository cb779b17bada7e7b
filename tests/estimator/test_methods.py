from dataclasses import replace

import numpy as np
import pytest

import gridloop
from benchmarks.measuring import meter_plan, squared_errors, stress_state
from benchmarks.peer_models import Pandapower
from estimator.catalogue import METHODS
from estimator.zero_injections import zero_injection_meters
from grid.network import bus_admittance
from grid.powerflow import PowerFlow
from grid.readers.tables import build_case
from tests.grids import awkward_case, awkward_tables, meters_at, read

CASE14 = gridloop.read_case("case14")
V14 = gridloop.solve_power_flow(CASE14)


def last(method, case, meters, scans, **options):
    estimator = gridloop.make_estimator(method, case, meters, **options)
    return [estimator.update(scan) for scan in scans][-1]


def assert_exact(method, case, meters):
    v = gridloop.solve_power_flow(case)
    estimator = gridloop.make_estimator(method, case, meters)
    for step in range(5):
        estimate = estimator.update(read(case, meters, v, step))
        assert estimate.path.startswith(method)
        np.testing.assert_allclose(estimate.voltage, v, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", ["wls", "sdr-mhe"])
@pytest.mark.parametrize("sigma", [1e-6, 1e-2, 1, "mixed"])
@pytest.mark.parametrize("short", [0.02, 1e-6])
@pytest.mark.parametrize(("shift", "base"), [(30, 1.0), (150, 100.0), (150, 1000.0)])
def test_exact_meters_on_awkward_grids(method, sigma, short, shift, base):
    case, rng = awkward_case(base=base, shift=shift, short=short), np.random.default_rng(0)
    meters = [
        replace(m, sigma=10 ** rng.uniform(-6, 0) if sigma == "mixed" else sigma)
        for m in meters_at(case)
    ]
    assert_exact(method, case, meters)


@pytest.mark.parametrize("method", ["wls", "sdr-mhe"])
@pytest.mark.parametrize("name", ["case89pegase", "case141", "case300"])
@pytest.mark.parametrize("branch_kinds", [(), ("p", "q")])
def test_exact_meters_on_standard_cases(method, name, branch_kinds):
    case = gridloop.read_case(name)
    assert_exact(method, case, meters_at(case, branch_kinds=branch_kinds))


def test_wls_matches_pandapower():
    meters = meters_at(CASE14)
    scan = read(CASE14, meters, V14, rng=np.random.default_rng(0))
    case = replace(CASE14, buses=replace(CASE14.buses, shunt=np.zeros(14, complex)))
    theirs = Pandapower(case, meters, scan.values).estimate()
    np.testing.assert_allclose(last("wls", case, meters, [scan]).voltage, theirs, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "window"), [("sdr-mhe", 0), ("sdr-mhe", 2), ("ekf", 0), ("iekf", 0), ("ukf", 0)]
)
def test_linear_meters_give_the_kalman_filter(method, window):
    case, rng, q, n = awkward_case(), np.random.default_rng(2), 0.004, 5
    f = np.eye(n) + 0.02 * rng.standard_normal((n, 2 * n)).view(complex)
    meters = [
        gridloop.Meter(kind, 0.01, int(bus)) for bus in case.buses.number for kind in ("vm", "va")
    ]
    v = gridloop.solve_power_flow(case)
    estimator = gridloop.make_estimator(
        method,
        case,
        meters,
        window=window,
        transition=f,
        process_sigma=q,
        prior=v,
        prior_sigma=0.05,
    )
    real_f = np.block([[f.real, -f.imag], [f.imag, f.real]])
    x, p = np.concatenate([v.real, v.imag]), 0.05**2 * np.eye(2 * n)
    for step in range(8):
        scan = read(case, meters, v, step, rng)
        size, angle = scan.values[::2], scan.values[1::2]
        c, s = np.diag(np.cos(angle)), np.diag(np.sin(angle))
        h = np.block([[c, s], [-s, c]])
        r = np.diag(np.concatenate([np.ones(n), size**2 + 1e-4])) * 1e-4
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + r)
        x, p = x + gain @ (np.concatenate([size, np.zeros(n)]) - h @ x), p - gain @ h @ p
        np.testing.assert_allclose(estimator.update(scan).voltage, x[:n] + 1j * x[n:], atol=1e-8)
        x, p = real_f @ x, real_f @ p @ real_f.T + q**2 * np.eye(2 * n)
        v = f @ v + q * rng.standard_normal(2 * n).view(complex)


@pytest.mark.parametrize("method", METHODS)
def test_gaps_switching_and_dead_buses(method):
    meters, rng = meters_at(CASE14, sigma=0.002), np.random.default_rng(3)
    opened = gridloop.Topology(~np.isin(np.arange(20), (2, 13)), CASE14.topology.tap)
    cut = PowerFlow(CASE14, opened).solve(CASE14.buses.load, CASE14.generators)
    estimator = gridloop.make_estimator(method, CASE14, meters, lam=100.0, process_sigma=0.02)
    for step in (0, 1, 2, 3, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16):
        v, topology = (cut, opened) if 8 <= step < 12 else (V14, None)
        scan = read(CASE14, meters, v, step, rng, topology)
        scan.values[rng.random(len(meters)) < (1 if step == 2 else 0.1)] = np.nan
        estimate = estimator.update(scan)
        assert estimate.unobserved.all() == (step == 2)
        if step in (7, 11, 16):
            assert estimate.path.startswith(method)
            np.testing.assert_allclose(estimate.voltage, v, atol=0.02)
            assert (estimate.voltage[7] == 0) == (step == 11)


@pytest.mark.parametrize("method", METHODS)
def test_phasors_fix_the_angle_reference(method):
    v, rng = V14 * np.exp(0.4j), np.random.default_rng(4)
    pmu = [gridloop.Meter(k, 0.001, branch=7, end="from") for k in ("vm", "va", "im", "ia")]
    meters = [*meters_at(CASE14, sigma=0.002), *pmu]
    scans = [read(CASE14, meters, v, step, rng) for step in range(12)]
    estimate = last(method, CASE14, meters, scans, lam=100.0, process_sigma=0.02)
    assert estimate.path.startswith(method)
    np.testing.assert_allclose(estimate.voltage, v, atol=0.02)


@pytest.mark.parametrize(
    ("name", "powers"),
    [("case30", "injections"), ("case57", "injections"), ("case1354pegase", "flows")],
)
def test_no_starting_point_is_needed_nor_lost_in_a_jump(name, powers):
    case, rng = gridloop.read_case(name), np.random.default_rng(5)
    meters = meter_plan(case, powers, "vm2")
    estimator = gridloop.make_estimator("sdr-mhe", case, meters, relax="on-demand")
    reasons = []
    for step in range(8):
        if step % 4 == 0:
            v = stress_state(case, rng)
        estimate = estimator.update(read(case, meters, v, step, rng))
        assert np.sqrt(np.mean(np.abs(estimate.voltage - v) ** 2)) < 0.02
        reasons.append(estimate.reason if "relaxed" in estimate.path else None)
    assert reasons == ["start", None, None, None, "chi-square", None, None, None]


def test_sparse_filters_beat_static_estimation():
    changes = [
        'case="case300"',
        "steps=25",
        "dynamics.sigma=0.0002",
        'estimators=["sdr-mhe", "ekf", "iekf", "wls"]',
    ]
    errors = {name: e[10:].mean() for name, e in squared_errors("ieee14", changes).items()}
    assert max(errors["sdr-mhe"], errors["ekf"], errors["iekf"]) < 0.8 * errors["wls"]


def test_holt_learns_a_trend():
    meters, errors = meters_at(CASE14), {}
    for transition in (1.0, "holt"):
        truths = [V14 * (1 + 0.004 * step) for step in range(30)]
        scans = [read(CASE14, meters, v, step) for step, v in enumerate(truths)]
        estimate = last("ekf", CASE14, meters, scans, transition=transition, process_sigma=0.002)
        errors[transition] = np.abs(estimate.voltage - truths[-1]).max()
    assert errors["holt"] < 0.2 * errors[1.0]


def test_zero_injections_and_voltage_bounds_hold():
    meters, rng = meters_at(CASE14), np.random.default_rng(6)
    scans = [read(CASE14, meters, V14, step, rng) for step in range(4)]
    v = last("sdr-mhe", CASE14, meters, scans, zero_injection=True).voltage
    assert abs(bus_admittance(CASE14, CASE14.topology) @ v)[6] < 1e-6
    v = last("sdr-mhe", CASE14, meters, scans, vm_bounds=(0.9, 1.08)).voltage
    assert np.abs(v).max() == pytest.approx(1.08, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mhe", {}, "unknown method 'mhe'"),
        ("ekf", {"windw": 2}, "windw: unknown key; did you mean 'window'"),
        ("ekf", {"transition": [1, 2]}, "transition: F has size 2"),
        ("ekf", {"prior": [1, 2]}, "prior: it has 2 entries"),
        ("ukf", {}, "fits 300 buses, but case1354pegase has 1354"),
        ("sdr-mhe-paper", {}, "fits 200 buses"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(gridloop.InputError, match=message):
        gridloop.make_estimator(method, gridloop.read_case("case1354pegase"), [], **options)


def test_a_dead_island_takes_no_zero_injection_from_the_first_bus():
    tables = awkward_tables()
    tables.bus[0, 2:4], tables.branch[4, 10] = 0, 0  # bus 70 has no load, and bus 13 is cut off
    meters = zero_injection_meters(build_case("cut", tables), [], True)
    assert {meter.bus for meter in meters} == {70, 12}


@pytest.mark.parametrize("method", ["sdr-mhe", "wls"])
@pytest.mark.parametrize("dtype", [bool, int])
def test_breaker_states_may_be_numbers_and_altered_in_place(method, dtype):
    meters, closed, tap = meters_at(CASE14), np.ones(20, dtype), CASE14.topology.tap
    estimator = gridloop.make_estimator(method, CASE14, meters, bad_data=False)
    for step, branch in enumerate((2, 9)):
        closed[branch] = 0
        true = gridloop.Topology(closed != 0, tap)
        v = PowerFlow(CASE14, true).solve(CASE14.buses.load, CASE14.generators)
        scan = read(CASE14, meters, v, step, topology=true)
        estimate = estimator.update(replace(scan, topology=gridloop.Topology(closed, tap)))
        np.testing.assert_allclose(estimate.voltage, v, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": "1"}, "step should be a whole number, not '1'"),
        ({"step": np.nan}, "step should be a whole number, not nan"),
        ({"step": 0}, "step 0 came after step 0"),
        ({"values": np.ones(3)}, "3 values for 82 meters"),
        ({"values": np.ones((1, 82))}, r"shape \(82,\), not \(1, 82\)"),
        ({"values": ["bad"] * 82}, "values should hold real numbers"),
        ({"values": np.full(82, 1j)}, "values should hold real numbers"),
        ({"sigma": ["bad"] * 82}, "sigma should hold real numbers"),
        ({"sigma": np.zeros(82)}, "sigma needs a number above 0"),
        ({"topology": [True] * 20}, "topology should be a gridloop.Topology"),
        ({"topology": gridloop.Topology(np.ones(3, bool), np.ones(20))}, "3 breaker states"),
    ],
)
def test_a_malformed_scan_is_refused_and_does_no_harm(change, message):
    meters = meters_at(CASE14)
    estimator = gridloop.make_estimator("wls", CASE14, meters)
    estimator.update(read(CASE14, meters, V14, 0))
    with pytest.raises(gridloop.InputError, match=message):
        estimator.update(replace(read(CASE14, meters, V14, 1), **change))
    np.testing.assert_allclose(estimator.update(read(CASE14, meters, V14, 1)).voltage, V14)
