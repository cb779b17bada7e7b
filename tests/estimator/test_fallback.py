import threading

import numpy as np
import pytest

import gridloop
from estimator.errors import NoEstimate
from estimator.mhe.base import Mhe
from estimator.relaxation.native import NativeSolver, Relaxed
from tests.commands import wait_for
from tests.grids import meters_at, read

CASE = gridloop.read_case("case6ww")
METERS = meters_at(CASE)
V = gridloop.solve_power_flow(CASE)


@pytest.mark.parametrize("reason", ["solver-failed", "non-finite", "deadline"])
def test_each_cause_publishes_the_ekf_and_the_relaxation_returns(reason, monkeypatch):
    release, real = threading.Event(), NativeSolver.solve

    def broken(*arguments):
        if reason == "solver-failed":
            raise RuntimeError("a solver's own error")
        if reason == "non-finite":
            return Relaxed(np.full((6, 6), np.nan), 0, None, "native")
        release.wait()
        return real(*arguments)

    paper = gridloop.make_estimator("sdr-mhe-paper", CASE, METERS, deadline_s=3.0)
    ekf, rng, reasons = gridloop.make_estimator("ekf", CASE, METERS), np.random.default_rng(0), []
    for step in range(12):
        monkeypatch.setattr(NativeSolver, "solve", broken if 4 <= step < 9 else real)
        if step == 9:
            release.set()
            wait_for(lambda: all(thread.name != "solver" for thread in threading.enumerate()))
        scan = read(CASE, METERS, V, step, rng)
        estimate, beside = paper.update(scan), ekf.update(scan)
        reasons.append(estimate.reason)
        assert (
            np.array_equal(estimate.voltage, beside.voltage)
            == (estimate.path == "ekf")
            == bool(estimate.reason)
        )
        np.testing.assert_allclose(estimate.voltage, V, atol=0.05)
    assert reasons == ["window-not-full"] * 2 + [None] * 2 + [reason] * 5 + [None] * 3


def test_the_fallback_of_sdr_mhe_is_seeded_where_a_lone_ekf_is_lost(monkeypatch):
    def fail(*_):
        raise NoEstimate

    v = V * np.exp(1j * np.array([0, 2.5, -2.5, 2, -2, 3]))
    mhe, ekf = (gridloop.make_estimator(method, CASE, METERS) for method in ("sdr-mhe", "ekf"))
    for step in range(3):
        if step == 2:
            monkeypatch.setattr(Mhe, "update", fail)
        estimate, lone = (
            mhe.update(read(CASE, METERS, v, step)),
            ekf.update(read(CASE, METERS, v, step)),
        )
    assert (estimate.path, estimate.reason) == ("ekf", "solver-failed")
    assert np.abs(estimate.voltage - v).max() < 1e-6 < 0.1 < np.abs(lone.voltage - v).max()


@pytest.mark.parametrize("method", ["sdr-mhe", "ekf", "wls"])
def test_absurd_readings_do_not_end_the_run(method):
    estimator = gridloop.make_estimator(method, CASE, METERS)
    for step in range(10):
        scan = read(CASE, METERS, V, step)
        scan.values[:] *= 1e200 if step == 2 else 1
        estimate = estimator.update(scan)
        assert np.isfinite(estimate.voltage).all()
    np.testing.assert_allclose(estimate.voltage, V, atol=1e-3)
