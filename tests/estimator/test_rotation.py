"""Off the nominal frequency all phasors rotate, which is neither noise nor an alarm."""

from dataclasses import replace

import numpy as np
import pytest

import gridloop
from benchmarks.learning import estimates
from benchmarks.wandering import Series
from grid.case import BusType
from grid.powerflow import PowerFlow
from tests.estimator.test_learning import rmse, simulated
from tests.grids import meters_at, read

LATE = slice(5, None)
TOLD = {"load_sigma": 0.0005, "bad_data": True, "prior": "relaxation"}


def rotated(series, angles):
    is_angle = np.array([meter.kind in ("va", "ia") for meter in series.meters])
    scans = [
        replace(
            scan,
            values=np.where(is_angle, np.angle(np.exp(1j * (scan.values + angle))), scan.values),
        )
        for scan, angle in zip(series.scans, angles, strict=True)
    ]
    return replace(series, scans=scans, truth=series.truth * np.exp(1j * angles)[:, None])


@pytest.mark.parametrize("cycles", [0.001, -0.05, 0.4])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sdr-mhe", {}),
        ("sdr-mhe", TOLD),
        ("sdr-mhe", TOLD | {"covariance": "sparse"}),
        ("ekf", TOLD),
        ("iekf", TOLD),
        ("ukf", TOLD),
    ],
)
def test_a_steady_offset_between_scada_scans(method, options, cycles):
    nominal = simulated(
        "hybrid-pmu", 'case="case57"', "pmus.1.count=8", "steps=45", "rtus.scan_every=15"
    )
    series = rotated(nominal, 2 * np.pi * cycles * np.arange(45))
    found = estimates(series, method, **options)
    assert not any(e.alarms or e.warning for e in found[1:])
    assert rmse(series, found, LATE) < 1.25 * rmse(
        nominal, estimates(nominal, method, **options), LATE
    )
    np.testing.assert_allclose(found[-1].frequency_offset, cycles, atol=2e-5)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sdr-mhe", {}),
        ("sdr-mhe-paper", {"lam": 100.0}),
        ("ekf", {"process_sigma": 0.001, "transition": "holt"}),
    ],
)
def test_a_frequency_that_steps_and_skipped_scans(method, options):
    nominal = simulated("ieee14", "steps=40", "pmus=[{count=3, tve_percent=0.2}]")
    series = rotated(nominal, 0.2 * np.arange(40) - 0.3 * np.maximum(np.arange(40) - 20, 0))
    kept = np.delete(np.arange(40), [10, 11, 30])
    series = replace(series, scans=[series.scans[k] for k in kept], truth=series.truth[kept])
    found = estimates(series, method, **options)
    assert rmse(series, found, LATE) < 0.003
    assert not any(e.alarms for e in found)
    np.testing.assert_allclose(found[-1].frequency_offset, -0.1 / (2 * np.pi), atol=2e-4)


@pytest.mark.parametrize(("method", "options"), [("sdr-mhe", {}), ("iekf", TOLD)])
def test_each_island_has_its_own_frequency(method, options):
    case = gridloop.read_case("case9")
    closed, kinds = (
        ~np.isin(np.arange(9), (2, 7)),
        np.where(np.arange(9) == 1, BusType.REFERENCE, case.buses.type),
    )
    case = replace(
        case, buses=replace(case.buses, type=kinds), branches=replace(case.branches, closed=closed)
    )
    v, rng = (
        PowerFlow(case, case.topology).solve(case.buses.load, case.generators),
        np.random.default_rng(0),
    )
    meters = [
        *meters_at(case),
        *(gridloop.Meter(k, 0.001, bus) for bus in (4, 7) for k in ("vm", "va")),
    ]
    cycles = np.where(np.isin(case.buses.number, (1, 4, 5, 9)), 0.02, -0.03)
    truth = v * np.exp(2j * np.pi * cycles * np.arange(30)[:, None])
    series = Series(
        case, meters, [read(case, meters, state, k, rng) for k, state in enumerate(truth)], truth
    )
    found = estimates(series, method, **options)
    np.testing.assert_allclose(found[-1].frequency_offset, cycles, atol=1e-4)
    assert rmse(series, found, LATE) < 0.001
    assert not any(e.alarms for e in found)


def test_one_pmu_with_a_wrong_clock_is_no_rotation():
    series = simulated("ieee14", "steps=20", "pmus=[{count=4, tve_percent=0.2}]")
    angles = [i for i, meter in enumerate(series.meters) if meter.kind == "va"]
    for scan in series.scans[12:]:
        scan.values[angles[0]] += 0.1
    found = estimates(series, "sdr-mhe")
    assert series.meters[angles[0]].name in {alarm.target for alarm in found[-1].alarms}
    assert np.abs(found[-1].frequency_offset).max() < 1e-4
    assert rmse(series, found, slice(12, None)) < 0.002


@pytest.mark.parametrize("angle", [0, 3.1, -1.5])
@pytest.mark.parametrize(
    ("method", "options"),
    [("sdr-mhe", {}), ("sdr-mhe", TOLD), ("iekf", TOLD), ("wls", {"bad_data": True})],
)
def test_pmus_that_come_online_late_at_any_angle(method, options, angle):
    series = simulated(
        "hybrid-pmu", 'case="case14"', "pmus.1.count=3", "steps=14", "rtus.scan_every=1"
    )
    series = rotated(series, np.full(14, angle))
    for scan in series.scans[:6]:
        scan.values[[meter.name.startswith("pmu") for meter in series.meters]] = np.nan
    found = estimates(series, method, **options)
    assert not any(e.alarms or e.warning for e in found)
    assert rmse(series, found, slice(6, None)) < 0.002
