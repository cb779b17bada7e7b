"""Estimates that go out before a scan's tests are done, and phasors that are lost in noise."""

import threading

import numpy as np
import pytest

import gridloop
from estimator.methods import build_method
from estimator.mhe.scan_fit import ScanFitter
from grid.case import Topology
from tests.commands import wait_for
from tests.grids import meters_at, read

CASE = gridloop.read_case("case14")
V = gridloop.solve_power_flow(CASE)
METERS = meters_at(CASE, ("vm", "va"), ("im", "ia"), sigma=0.002)


def scans(count, rate=0.02):
    """Off the nominal frequency. The 21st has a gross error."""
    rng, truth = np.random.default_rng(0), [V * np.exp(1j * rate * step) for step in range(count)]
    found = [read(CASE, METERS, v, step, rng) for step, v in enumerate(truth)]
    found[20].values[-2] += 0.3
    return found, truth


def test_an_alarm_holds_up_no_estimate_and_is_corrected(monkeypatch):
    taken, truth = scans(26)
    unhurried = gridloop.make_estimator("sdr-mhe", CASE, METERS)
    wanted = [unhurried.update(scan) for scan in taken]
    release, examine, time_left_s = threading.Event(), ScanFitter.examine, [30.0]
    hurried = build_method("sdr-mhe", CASE, METERS, {"deadline_s": 30.0}, lambda: time_left_s[0])
    assert all(hurried.update(scan).correction is None for scan in taken[:20])

    monkeypatch.setattr(
        ScanFitter, "examine", lambda *arguments: release.wait() and examine(*arguments)
    )
    time_left_s[0] = 0
    early = [hurried.update(scan) for scan in taken[20:]]
    assert {(e.path, e.reason, e.correction.result()) for e in early} == {
        ("sdr-mhe/provisional", "deadline", None)
    }
    assert max(np.abs(e.voltage - v).max() for e, v in zip(early, truth[20:], strict=True)) < 0.004
    release.set()
    final = [wait_for(e.correction.result) for e in early]
    assert [alarm.target for alarm in final[0].alarms] == ["vm_bus14"]
    for estimate, same in zip(final, wanted[20:], strict=True):
        assert (estimate.path, estimate.voltage) == (
            same.path,
            pytest.approx(same.voltage, abs=1e-12),
        )


def test_after_switching_the_ekf_stands_in(monkeypatch):
    taken, _ = scans(21, rate=0)
    hurried = build_method("sdr-mhe", CASE, METERS, {"deadline_s": 2.0}, lambda: 30.0)
    for scan in taken[:5]:
        hurried.update(scan)
    release, examine = threading.Event(), ScanFitter.examine
    monkeypatch.setattr(
        ScanFitter, "examine", lambda *arguments: release.wait() and examine(*arguments)
    )
    opened = Topology(np.arange(CASE.n_branch) != 5, CASE.topology.tap)
    estimate = hurried.update(read(CASE, METERS, V, 5, topology=opened))
    release.set()
    assert (estimate.path, estimate.reason, estimate.correction) == ("ekf", "deadline", None)


def test_a_given_process_noise_gives_no_provisional_estimate():
    options = {"deadline_s": 30.0, "load_sigma": 0.01}
    hurried = build_method("sdr-mhe", CASE, METERS, options, lambda: 0.0)
    assert all(hurried.update(scan).correction is None for scan in scans(21)[0][:5])


def test_the_angle_of_no_current_raises_no_alarm():
    """A PMU on an unloaded line reports noise, at any angle."""
    v = V.copy()
    v[7] = v[6]  # nothing flows in branch 14
    rng, names = np.random.default_rng(1), [meter.name for meter in METERS]
    magnitude = names.index("im_branch14_from")
    estimator, alarms = gridloop.make_estimator("wls", CASE, METERS, bad_data=True), []
    for step in range(30):
        scan, noise = read(CASE, METERS, v, step, rng), 0.002 * complex(*rng.standard_normal(2))
        scan.values[magnitude : magnitude + 2] = abs(noise), np.angle(noise)
        estimate = estimator.update(scan)
        alarms += estimate.alarms
        assert abs(estimate.voltage[7] - estimate.voltage[6]) < 0.002
    assert alarms == []
