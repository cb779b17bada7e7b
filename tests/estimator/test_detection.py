from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from estimator.catalogue import METHODS
from estimator.methods import make_estimator
from grid.case import Topology
from grid.equations import MeterModel
from grid.meters import Meter, named
from grid.powerflow import PowerFlow, solve_power_flow
from grid.readers.cases import read_case
from grid.scan import Scan
from scenarios.setup import load_setup
from simulator.plant import Plant
from tests.grids import awkward_case, meters_at, read


class Bench:
    def __init__(self, case, meters=None, method="sdr-mhe", seed=0, **options):
        self.case = read_case(case) if isinstance(case, str) else case
        self.meters = meters(self.case) if meters else meters_at(self.case)
        self.v, self.rng, self.step = solve_power_flow(self.case), np.random.default_rng(seed), -1
        options = {"process_sigma": 0.001} | options
        self.estimator = make_estimator(method, self.case, self.meters, **options)
        self.names = [meter.name for meter in self.meters]

    def scan(self, true=None, reported=None, **errors):
        """Each gross error is a function of the healthy reading. Returns the alarms."""
        self.step += 1
        values = read(self.case, self.meters, self.v, rng=self.rng, topology=true).values
        for name, error in errors.items():
            values[self.names.index(name)] = error(values[self.names.index(name)])
        self.estimate = self.estimator.update(Scan(self.step, values, reported))
        self.error = np.abs(self.estimate.voltage - self.v).max()
        return {(alarm.kind, alarm.target) for alarm in self.estimate.alarms}

    def settle(self):
        assert not any(self.scan() for _ in range(4))
        return self

    def flow(self, topology=None, load=None):
        load = self.case.buses.load if load is None else load
        solver = PowerFlow(self.case, topology or self.case.topology)
        self.v = solver.solve(load, self.case.generators, None, None)

    def opened(self, branch):
        closed = self.case.topology.closed.copy()
        closed[branch - 1] = False
        return Topology(closed, self.case.topology.tap)


def biased(value):
    return value + 0.3


def flows_only(case):
    return meters_at(case, ("vm",))


@pytest.mark.parametrize("case", ["case14", "case1354pegase"])
@pytest.mark.parametrize("factor", [-1, 1000, 0.001])
@pytest.mark.parametrize("meter", ["flow", "voltage"])
def test_one_wrong_meter_is_named_from_the_first_scan_and_taken_back(case, factor, meter):
    bench = Bench(case)
    flows = np.abs(MeterModel(bench.case, bench.meters).values(bench.v)[: 2 * bench.case.n_branch])
    name = bench.names[flows.argmax() if meter == "flow" else len(flows) + 2]
    for _ in range(3):
        assert bench.scan(**{name: lambda value: factor * value}) == {("meter", name)}
        assert bench.error < 0.02
    assert bench.scan() == set()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_can_be_screened(method):
    bench = Bench("case14", method=method, bad_data=True, lam=100, prior="relaxation").settle()
    assert bench.scan(p_bus4=lambda value: 1000 * value) == {("meter", "p_bus4")}
    assert bench.error < 0.03
    (alarm,) = bench.estimate.alarms
    assert alarm.expected == pytest.approx(-0.478, abs=0.03)


@pytest.mark.parametrize("options", [{"method": "wls"}, {"bad_data": False}])
def test_without_detection_nothing_is_rejected(options):
    bench = Bench("case14", **options).settle()
    assert bench.scan(vm_bus4=lambda value: 2 * value) == set()
    assert bench.error > 0.03


@pytest.mark.parametrize("covariance", ["dense", "sparse"])
def test_five_percent_of_readings(covariance):
    bench, right, named_, bad_ = Bench("case118", covariance=covariance), 0, 0, 0
    for _ in range(8):
        bad = bench.rng.choice(bench.names, 36, replace=False)
        errors = {name: bench.rng.choice([biased, lambda z: z - 0.2]) for name in bad}
        rejected = {
            target for kind, target in bench.scan(**errors) if kind in ("meter", "critical")
        }
        right, named_, bad_ = right + len(rejected & set(bad)), named_ + len(rejected), bad_ + 36
    assert min(right / named_, right / bad_) > 0.95


def test_bad_readings_of_a_state_far_from_flat():
    bench = Bench("case30")
    angle = bench.rng.uniform(-np.pi / 2, np.pi / 2, 30)
    bench.v = bench.rng.normal(1, 0.1, 30) * np.exp(1j * (angle - angle[0]))
    found = bench.scan(p_bus6=lambda z: 1000 * z, q_branch9_from=lambda z: -z, vm_bus3=biased)
    assert {target for _, target in found} == {"p_bus6", "q_branch9_from", "vm_bus3"}
    assert bench.error < 0.03


@pytest.mark.parametrize("value", [9999, -65535, 3e38])
@pytest.mark.parametrize("name", ["p_bus4", "vm_bus9"])
def test_a_devices_overflow_value(value, name):
    for bench in (Bench("case14"), Bench("case14").settle()):
        assert bench.scan(**{name: lambda _: value}) == {("meter", name)}
        assert bench.error < 0.02
        assert bench.scan() == set()


def test_clean_scans_seldom_raise_an_alarm():
    bench = Bench("case57", covariance="sparse")
    assert sum(bool(bench.scan()) for _ in range(400)) < 4


@pytest.mark.parametrize("options", [{}, {"load_sigma": 0.005}])
def test_a_load_step_blames_no_meter(options):
    bench = Bench("case118", **options).settle()
    load = bench.case.buses.load.copy()
    load[116] *= 3
    bench.flow(load=load)
    assert {kind for kind, _ in bench.scan()} == {"innovation"}
    assert bench.error < 0.01
    assert bench.scan() == set()


def test_spikes_on_phasors_that_nothing_else_checks():
    setup = load_setup("hybrid-pmu", ['faults=[{kind="spike", share=0.02}]'])
    plant, plan = Plant(setup), setup.plan
    estimator = make_estimator("sdr-mhe", plan.case, plan.meters, **plan.estimators[0].assumptions)
    for step in range(10):
        sample = plant.advance()
        error = estimator.update(Scan(step, sample.readings)).voltage - sample.voltage
        assert np.sqrt(np.mean(np.abs(error) ** 2)) < 0.01


def test_a_reported_trip_raises_no_alarm_and_keeps_a_bad_meter_out():
    bench = Bench("case118").settle()
    bench.flow(now := bench.opened(38))
    assert bench.scan(now, now, q_bus80=biased) == {("meter", "q_bus80")}
    assert bench.error < 0.01


@pytest.mark.parametrize("really_open", [True, False])
@pytest.mark.parametrize("branch", [3, 14])  # the second is a bus's only one
@pytest.mark.parametrize("method", ["sdr-mhe", "wls"])
def test_a_wrong_breaker_is_named_until_its_report_is_right(really_open, branch, method):
    bench = Bench("case14", method=method, bad_data=True).settle()
    true, reported = (bench.opened(branch), None)[:: 1 if really_open else -1]
    bench.flow(true)
    for _ in range(2):
        assert bench.scan(true, reported) - {("suspect", "vm_bus8")} == {
            ("breaker", f"branch{branch}")
        }
        assert bench.estimate.alarms[0].expected == (not really_open)
        assert bench.error < 0.02
    assert bench.scan(true, true) == set()


def test_no_voltage_at_an_idle_bus_is_a_bad_meter_before_it_is_a_dead_bus():
    found = Bench("case1354pegase").scan(vm_bus9241=lambda value: value / 1000)
    assert found == {("meter", "vm_bus9241")}


def test_a_critical_meter_is_held_out_with_notice_and_then_believed():
    bench, error = Bench("case14", flows_only).settle(), {"p_branch14_from": biased}
    for _ in range(2):
        assert bench.scan(**error) == {("critical", "p_branch14_from")}
        assert np.flatnonzero(bench.estimate.unobserved).tolist() == [7]
        assert bench.error < 0.02
        assert bench.scan(p_branch14_from=lambda _: np.nan) == set()
    assert bench.scan(**error) == {("innovation", "bus8")}
    assert bench.scan(**error) == set()


def test_of_two_meters_that_only_check_each_other_both_are_named():
    def meters(case):
        return named([*flows_only(case), Meter("p", 0.01, branch=14, end="to")])

    found = Bench("case14", meters).scan(p_branch14_to=biased)
    assert {kind for kind, _ in found} == {"meter", "suspect"}
    assert {target for _, target in found} == {"p_branch14_from", "p_branch14_to"}
    assert Bench("case14", meters).settle().scan(p_branch14_to=biased) == {
        ("meter", "p_branch14_to")
    }


def test_zero_injections_are_never_rejected():
    bench = Bench("case14", flows_only, zero_injection=True)
    assert bench.scan(p_branch14_from=biased) == {("meter", "p_branch14_from")}


def test_a_phasor_with_a_wrong_angle():
    bench = Bench("case14", lambda case: meters_at(case, ("vm", "va"), ("im", "ia"))).settle()
    assert ("meter", "va_bus5") in bench.scan(va_bus5=biased)
    assert bench.error < 0.02


def test_understated_sigmas_reject_next_to_nothing():
    bench = Bench("case118")
    bench.meters = [replace(meter, sigma=4 * meter.sigma) for meter in bench.meters]
    found = bench.scan(p_bus80=lambda z: z + 3)
    assert found >= {("chi-square", "grid"), ("meter", "p_bus80")}
    assert len(found) < 5


@pytest.mark.parametrize(("method", "flagged"), [("sdr-mhe", True), ("wls", False)])
def test_only_the_window_sees_a_coordinated_step(method, flagged):
    bench = Bench("case118", method=method, bad_data=True).settle()
    bench.v = bench.v * np.exp(0.01j * (np.arange(118) == 43))
    assert bench.scan() == ({("innovation", "bus44")} if flagged else set())


def test_a_jump_of_a_region_is_found_more_often_than_bus_by_bus(monkeypatch):
    def flagged():
        count = 0
        for seed in range(12):
            bench = Bench("case30", seed=seed, relax="on-demand", process_sigma=0.002)
            for _ in range(3):
                bench.scan()
            bench.v = bench.v * np.exp(0.018j * np.isin(np.arange(30), (24, 25, 26, 28, 29)))
            count += bool(bench.scan() | bench.scan())
        return count

    grown = flagged()
    monkeypatch.setattr("estimator.detection.innovation._MOST_BUSES", 1)
    assert grown > flagged() + 2


def test_the_fallback_keeps_a_rejected_meter_out(monkeypatch):
    bench, error = Bench("case14").settle(), {"p_bus4": lambda z: 1000 * z}
    bench.scan(**error)
    monkeypatch.setattr("estimator.mhe.base.Mhe.update", lambda *_: 1 / 0)
    assert bench.scan(**error) == {("meter", "p_bus4")}
    assert (bench.estimate.path, bench.error < 0.02) == ("ekf", True)


def test_lav_reaches_the_optimum_of_a_linear_program():
    case = awkward_case()
    meters, rng = meters_at(case), np.random.default_rng(0)
    scan, model = read(case, meters, solve_power_flow(case), rng=rng), MeterModel(case, meters)
    scan.values[-1] += 0.5
    v = make_estimator("lav", case, meters).update(scan).voltage
    residual, slack = model.residuals(scan.values, v) / 0.01, sparse.eye_array(len(meters))
    best = linprog(
        np.concatenate([np.zeros(2 * case.n_bus), np.ones(2 * len(meters))]),
        A_eq=sparse.hstack([model.jacobian(v) / 0.01, slack, -slack]),
        b_eq=residual,
        bounds=[(-0.1, 0.1)] * (2 * case.n_bus) + [(0, None)] * (2 * len(meters)),
    )
    assert np.abs(residual).sum() == pytest.approx(best.fun, rel=1e-4)
    assert np.abs(v - solve_power_flow(case)).max() < 0.02


@pytest.mark.parametrize("bad_data", [True, False])
@pytest.mark.parametrize("covariance", ["dense", "sparse"])
@pytest.mark.parametrize("event", ['action="trip", branch=38', 'action="load", bus=90, factor=1.5'])
def test_unobservable_buses_stay_put_after_a_restart_between_scada_scans(
    event, covariance, bad_data
):
    setup = load_setup("hybrid-pmu", [f"events=[{{step=3, {event}}}]"])
    plant, plan = Plant(setup), setup.plan
    options = plan.estimators[0].assumptions | {"covariance": covariance, "bad_data": bad_data}
    estimator = make_estimator("sdr-mhe", plan.case, plan.meters, **options)
    for step in range(12):
        sample = plant.advance()
        estimate = estimator.update(Scan(step, sample.readings, sample.reported))
        assert np.sqrt(np.mean(np.abs(estimate.voltage - sample.voltage) ** 2)) < 0.02
