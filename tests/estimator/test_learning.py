"""`sdr-mhe` with no options. No test here tells it anything of the process."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import gridloop
from benchmarks.learning import estimates, inside_error_bars
from benchmarks.measuring import longest_rejection, meter_plan, noisy
from benchmarks.swing import AFTER_TRIP, read_swing
from benchmarks.swing_case import wecc_swing
from benchmarks.wandering import Series, metered, wandering
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Metering
from estimator.learning import bank
from estimator.learning.assessment import FittedScan
from estimator.learning.filter import ModalFilter
from estimator.learning.models import LinearModel, LoadsModel
from estimator.learning.modes import Gains, ModeErrors
from estimator.learning.timing import MeterTiming
from grid.powerflow import PowerFlow
from scenarios.setup import load_setup
from simulator.plant import Plant
from tests.estimator.test_kernels import dense
from tests.grids import meters_at, read

LATE = slice(20, None)


def rmse(series, found, scored=LATE):
    return np.sqrt(
        np.mean(np.abs(np.array([e.voltage for e in found]) - series.truth)[scored] ** 2)
    )


def against_wls(series, found):
    return rmse(series, found) / rmse(series, estimates(series, "wls"))


def simulated(scenario, *changes):
    setup = load_setup(scenario, changes)
    plant = Plant(setup)
    samples = [plant.advance() for _ in range(setup.plan.timing.steps)]
    scans = [gridloop.Scan(s.step, s.readings, s.reported) for s in samples]
    return Series(setup.plan.case, setup.plan.meters, scans, np.array([s.voltage for s in samples]))


def with_loads(name, factors):
    """A scan for each row of factors on the loads."""
    (case, model), rng = metered(name), np.random.default_rng(0)
    flow = PowerFlow(case, case.topology)
    truth = np.array([flow.solve(case.buses.load * row, case.generators) for row in factors])
    return Series(case, model.meters, [noisy(model, v, k, rng) for k, v in enumerate(truth)], truth)


@pytest.mark.parametrize("make_model", [LoadsModel, LinearModel])
def test_the_bank_against_the_modes_of_a_dense_eigensolver(make_model):
    case = gridloop.read_case("case30")
    meters = [*meters_at(case), gridloop.Meter("va", 0.01, 5)]
    metering, v, model = Metering(case, meters), gridloop.solve_power_flow(case), make_model(case)
    readings, solver = (
        metering.prepare(read(case, meters, v)),
        WindowSolver(metering, None, False, 1e-8),
    )
    filter_ = ModalFilter(model, solver, MeterTiming(metering.network.model.sigma))
    filter_.restart(v, readings.network)
    filter_.prepare(readings)
    at, q2 = filter_.bank.at, 4 * model.typical_step**2
    h = dense(readings.network.pattern, at.meters.jacobian, 30)
    g = dense(model.pattern, at.inputs.jacobian, 30) / at.sizes[:, None]
    r, modes = linalg.eigh(np.linalg.inv(g).T @ (h.T * at.meters.weight) @ h @ np.linalg.inv(g))

    innovation = modes @ (np.random.default_rng(0).standard_normal(60) * np.sqrt(q2 + 1 / r))
    steps, changes = filter_.bank.respond(innovation)
    for pole, step, change, diagonal in zip(
        filter_.bank.poles, steps, changes, filter_.bank.diagonals, strict=True
    ):
        function = modes * (r / (r + pole)) @ modes.T
        np.testing.assert_allclose(
            change, function @ innovation, atol=1e-4 * np.abs(innovation).max()
        )
        np.testing.assert_allclose(g @ step.view(float), change - innovation, atol=1e-8)
        np.testing.assert_allclose(diagonal, function.diagonal(), atol=1e-4)

    errors, variance = ModeErrors.of_one_scan(), 1 / r
    for _ in range(30):  # the scalar Riccati recursion
        gains = Gains(filter_.bank, errors.predicted(1, 1), q2, 1, 1)
        errors, gain = gains.errors.corrected(gains.gain), (variance + q2) / (variance + q2 + 1 / r)
        variance = gain / r
        fitted = (r[:, None] / (r[:, None] + filter_.bank.poles)) @ gains.coefficients[0]
        excess = (fitted - gain) ** 2 / (gain * (1 - gain))  # of a mode's variance, from the misfit
        assert excess[r * q2 > 1e-5].max() < 0.02
        assert gains.trace(gains.gain) == pytest.approx(gain.sum(), rel=0.1)


def test_assessing_a_scan_changes_nothing():
    series = wandering("case14", 0.01, 2, 0)
    metering = Metering(series.case, series.meters)
    timing, readings = MeterTiming(metering.network.model.sigma), metering.prepare(series.scans[1])
    filter_ = ModalFilter(
        LoadsModel(series.case), WindowSolver(metering, None, False, 1e-8), timing
    )
    filter_.restart(series.truth[0], readings.network)
    filter_.prepare(readings)
    filter_.predict(np.ones(14, complex), 1)
    scan = FittedScan(readings, series.truth[1], readings.terms(series.truth[1]), 1.0)
    first, second = filter_.assess(scan), filter_.assess(scan)
    assert first.innovation.cost == second.innovation.cost
    assert not filter_.learner.noise.known


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("step", [0.002, 0.02])
@pytest.mark.parametrize("name", ["case57", "case89pegase"])
def test_it_matches_a_tuned_filter_and_its_error_bars_hold(name, step, missing):
    runs = [wandering(name, step, 50, seed, missing) for seed in range(3)]
    found = [estimates(series, "sdr-mhe") for series in runs]
    best = min(
        np.linalg.norm(
            [rmse(s, estimates(s, "iekf", load_sigma=f * step, prior="relaxation")) for s in runs]
        )
        for f in (0.5, 1)
    )
    assert np.linalg.norm(list(map(rmse, runs, found))) < (1.15 if missing else 1.1) * best
    assert {run[-1].learned.model for run in found} == {"loads"}
    assert (
        0.9
        < np.mean([inside_error_bars(*pair, LATE) for pair in zip(runs, found, strict=True)])
        < 0.99
    )
    assert sum(bool(e.alarms or e.warning) for run in found for e in run[5:]) <= 2


@pytest.mark.parametrize("sigma", [0.0003, 0.003])
def test_it_finds_the_linear_model_and_its_noise(sigma):
    series = simulated("ieee14", 'case="case57"', "steps=40", f"dynamics.sigma={sigma}")
    found = estimates(series, "sdr-mhe")
    assert (found[-1].learned.model, found[-1].learned.sigma) == (
        "linear",
        pytest.approx(sigma, rel=0.15),
    )
    assert rmse(series, found) < 1.05 * rmse(series, estimates(series, "iekf", process_sigma=sigma))
    assert 0.9 < inside_error_bars(series, found, LATE).mean() < 0.99


def test_it_changes_the_model_when_the_grid_does():
    loads = wandering("case57", 0.01, 30, 0)
    (case, model), rng = metered("case57"), np.random.default_rng(0)
    walk = loads.truth[-1] + np.cumsum(0.001 * rng.standard_normal((80, 114)).view(complex), axis=0)
    scans = loads.scans + [noisy(model, v, 30 + k, rng) for k, v in enumerate(walk)]
    found = list(map(gridloop.make_estimator("sdr-mhe", case, model.meters).update, scans))
    assert (found[29].learned.model, found[-1].learned.model) == ("loads", "linear")


def test_one_restless_bus_is_learned_and_then_raises_no_alarm():
    rng, factors = np.random.default_rng(1), np.ones((80, 118))
    factors[:, 43] += 0.4 * np.cumsum(rng.standard_normal(80))
    series = with_loads("case118", factors)
    found = estimates(series, "sdr-mhe")
    sigma = found[-1].learned.bus_sigma
    assert sigma[43] == pytest.approx(0.4 * series.case.buses.load[43].real, rel=0.6)
    assert sigma[43] > 20 * np.median(sigma)
    assert sum(bool(e.alarms) for e in found[LATE]) <= 1
    assert against_wls(series, found) < 0.6


@pytest.mark.parametrize("kind", ["jitter", "ramp", "sine"])
def test_loads_that_are_no_random_walk(kind):
    rng, time = np.random.default_rng(2), np.arange(60)[:, None]
    moves = {
        "jitter": 0.03 * rng.standard_normal((60, 118)),
        "ramp": 0.003 * time,
        "sine": 0.1 * np.sin(time / 4),
    }
    series = with_loads("case118", 1 + moves[kind] * np.ones(118))
    assert against_wls(series, estimates(series, "sdr-mhe")) < 0.9


@pytest.mark.parametrize("fault", ["overstated", "voltages overstated", "fixed errors"])
def test_meters_that_are_not_as_their_sigma_says(fault):
    series = wandering("case118", 0.01, 50, 0)
    if fault == "fixed errors":  # as of instrument transformers: most of each error never changes
        model, rng = metered("case118")[1], np.random.default_rng(3)
        offset = 0.9 * model.sigma * rng.standard_normal(len(model.sigma))
        for scan, v in zip(series.scans, series.truth, strict=True):
            scan.values[:] = 0.7 * model.values(v) + 0.3 * scan.values + offset
    else:
        kinds = ("vm",) if "voltages" in fault else ("p", "q", "vm")
        series = replace(
            series,
            meters=[
                replace(m, sigma=m.sigma * (4 if m.kind in kinds else 1)) for m in series.meters
            ],
        )
    assert against_wls(series, estimates(series, "sdr-mhe")) < (
        1.02 if fault == "fixed errors" else 0.8
    )


def test_exact_readings_of_a_moving_grid_are_followed_exactly():
    series, model = wandering("case57", 0.01, 8, 0), metered("case57")[1]
    series = replace(
        series, scans=[gridloop.Scan(k, model.values(v)) for k, v in enumerate(series.truth)]
    )
    found = estimates(series, "sdr-mhe")
    assert rmse(series, found, slice(None)) < 1e-7
    assert not any(e.alarms or e.warning for e in found)


def test_smoothed_states_are_those_of_the_exact_window():
    series = simulated("ieee14", 'case="case57"', "steps=30")
    ours, exact = (
        estimates(series, "sdr-mhe", window=3, **o) for o in ({}, {"process_sigma": 0.001})
    )
    assert list(ours[-1].smoothed) == [26, 27, 28]
    for back in (1, 3):
        change, wanted = (
            np.array([run[k].smoothed[k - back] - run[k - back].voltage for k in range(20, 30)])
            for run in (ours, exact)
        )
        assert np.linalg.norm(change - wanted) < 0.25 * np.linalg.norm(wanted)
        error, least = (
            np.linalg.norm(
                [run[k].smoothed[k - back] - series.truth[k - back] for k in range(20, 30)]
            )
            for run in (ours, exact)
        )
        assert error < 1.03 * least


def test_switching_and_a_load_step_keep_the_past_and_make_a_pole_a_scan(monkeypatch):
    events = (
        'events=[{step=25, action="trip", branch=100}, {step=36, action="load", bus=3, factor=1.5}]'
    )
    series = simulated("pegase2869", 'case="case1354pegase"', "steps=40", events)
    estimator, made, found = gridloop.make_estimator("sdr-mhe", series.case, series.meters), [], []
    real = bank.polar_variances
    monkeypatch.setattr(bank, "polar_variances", lambda *a: made.append(len(found)) or real(*a))
    for scan in series.scans:
        found.append(estimator.update(scan))
    assert {25, 26, 27, 28, 29, 30} <= set(made)
    assert np.bincount(made)[3:].max() <= 2  # one for each model
    assert found[25].reason == "topology"
    assert {len(e.smoothed) for e in found[2:]} == {2}
    assert not any(e.alarms for e in found[:36] + found[39:])
    assert ("innovation", "bus3") in [(a.kind, a.target) for a in found[36].alarms]
    assert rmse(series, found, slice(32, None)) < 0.75 * rmse(series, estimates(series, "wls"))


def test_a_coordinated_step_is_found_with_the_noise_of_eight_scans():
    fault = 'faults=[{kind="false-data", start=8, buses=[44], va_deg=0.573}]'
    found = estimates(simulated("false-data", "steps=9", fault), "sdr-mhe")
    assert [(k, a.kind, a.target) for k, e in enumerate(found) for a in e.alarms] == [
        (8, "innovation", "bus44")
    ]


def test_a_bad_critical_meter_is_kept_out_by_the_past():
    series = wandering("case14", 0.002, 12, 0)
    series.scans[10].values[[m.label for m in series.meters].index("p_branch14_from")] += 0.3
    found = estimates(series, "sdr-mhe")
    assert [(a.kind, a.target) for e in found for a in e.alarms] == [
        ("critical", "p_branch14_from")
    ]
    assert rmse(series, found, slice(10, 11)) < 0.005


def test_error_bars_grow_in_an_outage_and_the_meters_are_taken_back():
    series = wandering("case118", 0.01, 60, 0)
    model, leaf = metered("case118")[1], 116
    out = np.abs(model.b[:, [leaf]].toarray().ravel()) > 0
    for scan in series.scans[20:50]:
        scan.values[out] = np.nan
    series.scans[30].values[:] = np.nan
    found = estimates(series, "sdr-mhe")
    sigma = np.array([e.sigma_va[leaf] - e.sigma_va[11] for e in found])  # beyond its neighbour's
    assert sigma[49] > 2 * sigma[21] > 0
    assert found[30].sigma_va.mean() > found[29].sigma_va.mean()
    assert not any(e.alarms for e in found)


def test_a_bus_that_was_never_seen_has_no_bound():
    case = gridloop.read_case("case14")
    meters = [m for m in meter_plan(case, "flows", "vm") if m.branch != 14 and m.bus != 8]
    v, rng = gridloop.solve_power_flow(case), np.random.default_rng(0)
    estimator = gridloop.make_estimator("sdr-mhe", case, meters)
    for step in range(15):
        estimate = estimator.update(read(case, meters, v, step, rng))
        assert np.flatnonzero(np.isinf(estimate.sigma_vm)).tolist() == [7]
    assert np.delete(np.abs(estimate.voltage - v), 7).max() < 0.005


@pytest.mark.parametrize("method", ["sdr-mhe", "ekf", "iekf", "ukf", "wls"])
@pytest.mark.parametrize("phasors", [False, True])
@pytest.mark.parametrize("options", [{}, {"process_sigma": 0.01, "covariance": "sparse"}])
def test_the_first_error_bars_are_those_of_the_gain_matrix(method, phasors, options):
    case = gridloop.read_case("case14")
    meters = meters_at(case, ("p", "q", "vm", "va") if phasors else ("p", "q", "vm"))
    v, model = gridloop.solve_power_flow(case), gridloop.MeterModel(case, meters)
    estimator = gridloop.make_estimator(
        method, case, meters, prior=v, prior_sigma=0.03 if method == "ukf" else 50.0, **options
    )
    estimate = pickle.loads(pickle.dumps(estimator.update(read(case, meters, v))))
    by_polar = np.column_stack([np.diag(v / np.abs(v)), np.diag(1j * v)])
    h = model.jacobian(v) @ np.vstack([by_polar.real, by_polar.imag]) / 0.01
    free = np.arange(28) != (-1 if phasors else 14)
    wanted = np.zeros(28)
    wanted[free] = np.sqrt(np.linalg.inv(h[:, free].T @ h[:, free]).diagonal())
    # The UKF's sigma points see the curvature, and a phasor's angle has σ·|v|.
    within = 0.5 if method == "ukf" else 0.06
    np.testing.assert_allclose([*estimate.sigma_vm, *estimate.sigma_va], wanted, rtol=within)


@pytest.mark.parametrize("method", ["lav", "sdr"])
def test_methods_without_a_covariance_have_no_error_bars(method):
    (estimate,) = estimates(wandering("case14", 0.01, 1, 0), method)
    assert estimate.sigma_vm is estimate.sigma_va is None


def test_a_swing_that_andes_simulates():
    case, truth = wecc_swing(seconds=5, machine=11)
    every_frame, seldom = (read_swing(case, truth, every, 0) for every in (1, 60))
    found = estimates(every_frame, "sdr-mhe")
    assert rmse(every_frame, found, AFTER_TRIP) < 1.05 * rmse(
        every_frame, estimates(every_frame, "wls"), AFTER_TRIP
    )
    followed = estimates(seldom, "sdr-mhe")
    assert rmse(seldom, followed, AFTER_TRIP) < 0.02
    assert max(longest_rejection([e.alarms for e in run]) for run in (found, followed)) <= 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gaps", ["staggered", "random"])
def test_scans_of_which_none_is_observable_alone(gaps, seed):
    series = wandering("case39", 0.005, 60, seed, 0.7 * (gaps == "random"))
    turn = np.array([meter.bus_index(series.case) for meter in series.meters]) % 4
    for scan in series.scans if gaps == "staggered" else ():
        scan.values[turn != scan.step % 4] = np.nan
    found = estimates(series, "sdr-mhe")
    assert rmse(series, found) < (0.003 if gaps == "staggered" else 0.012)
    assert found[-1].learned.sigma < 0.02  # errors in the gaps must not feed on themselves
    assert np.isfinite(found[-1].sigma_vm).all()


def test_a_scan_that_says_it_is_noisier_is_no_jump():
    series, (_, model), rng = (
        wandering("case57", 0.005, 50, 0),
        metered("case57"),
        np.random.default_rng(5),
    )
    usual = rmse(series, estimates(series, "sdr-mhe"))
    for step in range(4, 50, 5):
        sigma = 10 * model.sigma
        series.scans[step] = gridloop.Scan(
            step, rng.normal(model.values(series.truth[step]), sigma), sigma=sigma
        )
    found = estimates(series, "sdr-mhe")
    assert not any(e.alarms for e in found)
    assert rmse(series, found) < 1.4 * usual


def test_phasors_without_redundancy_are_averaged():
    series = wandering("case57", 0.002, 40, 0)
    meters, rng = meters_at(series.case, ("vm", "va"), (), sigma=0.002), np.random.default_rng(0)
    series = replace(
        series,
        meters=meters,
        scans=[read(series.case, meters, v, k, rng) for k, v in enumerate(series.truth)],
    )
    assert against_wls(series, estimates(series, "sdr-mhe")) < 0.4


def test_empty_scans_are_like_skipped_ones():
    series = wandering("case57", 0.005, 100, 0)
    skipped = estimates(replace(series, scans=series.scans[::5]), "sdr-mhe")
    for scan in series.scans:
        scan.values[: None if scan.step % 5 else 0] = np.nan
    assert estimates(series, "sdr-mhe")[-1].learned.sigma == pytest.approx(
        skipped[-1].learned.sigma, rel=0.2
    )


def test_a_large_grid_with_gaps_is_fitted_to_the_end():
    series, scored = wandering("case2869pegase", 0.02, 60, 0, missing=0.1), slice(20, None)
    found = estimates(series, "sdr-mhe")
    errors = np.array([estimate.voltage for estimate in found]) - series.truth
    assert np.sqrt(np.mean(np.abs(errors[scored]) ** 2)) < 3.6e-4
    assert (inside_error_bars(series, found, scored) > 0.9).all()
