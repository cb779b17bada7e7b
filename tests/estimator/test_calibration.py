import numpy as np
import pytest

import gridloop
from benchmarks.wrong_models import SPREAD, logged
from estimator.calibration.batch import calibrate_scans
from estimator.calibration.derivatives import metered_ends, parameter_jacobian
from estimator.fitting.readings import Metering
from grid.meters import KINDS, Meter
from grid.parameters import has_parameter, no_errors, scaled, values_of
from grid.scan import Scan
from tests.grids import awkward_case

CASE57 = "case=case57"


def of_the_case(estimate):
    return [
        (a.kind, a.target, a.parameter) for a in estimate.alarms if a.kind in ("parameter", "model")
    ]


def test_derivatives_match_differences_of_the_meters_equations():
    case = awkward_case()
    places = [{"bus": bus} for bus in case.buses.number.tolist()]
    places += [
        {"branch": k + 1, "end": end} for k in range(case.n_branch) for end in ("from", "to")
    ]
    meters = [Meter(kind, 0.01, **place) for place in places for kind in KINDS]
    metering, v = Metering(case, meters), gridloop.solve_power_flow(case)
    v = v + 0.02 * np.exp(1j * np.arange(len(v))) * (v != 0)
    network = metering.network
    readings = metering.prepare(Scan(0, network.model.values(v)))
    meter, branch, _ = ends = metered_ends(network.model)
    found = np.zeros((len(meters), case.n_branch, 4))
    np.add.at(found, (meter, branch), parameter_jacobian(network, readings, v, ends))

    def values(place, factor):
        (factors := no_errors(case))[*place] = factor
        return network.under(None, scaled(case, factors)).linearise(
            v, readings.form, readings.rotation
        )[0]

    for place in np.argwhere(has_parameter(case)):
        difference = (values(place, np.exp(1e-6)) - values(place, np.exp(-1e-6))) / 2e-6
        np.testing.assert_allclose(found[:, *place], difference, atol=1e-6, rtol=1e-5)
    assert not found[:, ~has_parameter(case)].any()


@pytest.mark.parametrize(
    ("changes", "options", "wanted"),
    [
        (["model_error={branches=[8], x_factor=0.7}"], {}, ("branch8", "x")),
        (["model_error={branches=[8], r_factor=3}"], {"load_sigma": 0.01}, ("branch8", "r")),
        (["model_error={branches=[41], tap_factor=1.05}"], {}, ("branch41", "tap")),
        (["model_error={branches=[15], x_factor=5}", "pmus=[{count=12}]", "dynamics={}"], {}, ("branch15", "x")),
    ],
)  # fmt: skip
def test_one_wrong_parameter_is_named_and_mended(changes, options, wanted):
    run = logged(25, CASE57, *changes)
    *_, last = estimates = run.estimates("sdr-mhe", **options)
    assert of_the_case(last) == [("parameter", *wanted)]
    assert values_of(last.branches.case) == pytest.approx(values_of(run.plant.case), rel=0.05)
    assert not any(alarm.rejected for estimate in estimates[15:] for alarm in estimate.alarms)
    assert run.rmse(estimates[15:]) < run.rmse(run.estimates("wls", 15, run.plant.case))


@pytest.mark.parametrize(
    "faults",
    [
        "{kind='scale', factor=1.3, meters=['?_branch8_from']}",
        "{kind='bias', meters=['p_branch8_from', 'p_bus8']}",
        "{kind='heavy-tails', share=1}",
        "{kind='breaker', branch=8}",
    ],
)
def test_bad_meters_are_not_taken_for_a_wrong_case(faults):
    estimates = logged(15, CASE57, "model_error=[]", f"faults=[{faults}]").estimates("sdr-mhe")
    assert any(alarm.rejected for alarm in estimates[-1].alarms)
    assert not any(estimate.branches for estimate in estimates)


def test_errors_everywhere_blame_no_meter_but_one_that_goes_bad():
    fault = "faults=[{kind='bias', sigmas=10, meters=['p_branch36_from'], start=30}]"
    run = logged(60, SPREAD, fault, "events=[{step=25, action='trip', branch=21}]", "seed=5")
    estimates = run.estimates("sdr-mhe")
    rejected = [[a.target for a in estimate.alarms if a.rejected] for estimate in estimates]
    assert all(rejected[:3]) and sum(map(len, rejected[10:25])) <= 1
    assert sum(targets == ["p_branch36_from"] for targets in rejected[35:]) >= 23
    (alarm,) = [a for a in estimates[-1].alarms if a.kind == "model"]
    assert alarm.expected == pytest.approx(0.05, abs=0.012)
    assert not run._replace(scans=run.scans[:4]).estimates("sdr-mhe", calibrate=False)[-1].branches


def test_calibration_states_honest_uncertainties_despite_gaps_and_bad_meters():
    faults = "faults=[{kind='scale', meters=['q_bus15']}, {kind='reversed', meters=['p_branch50_from']}, {kind='spike', share=0.005}]"
    run = logged(30, SPREAD, faults, "events=[{step=20, action='trip', branch=21}]")
    for scan in run.scans:
        scan.values[np.random.default_rng(scan.step).random(len(scan.values)) < 0.03] = np.nan
    result = calibrate_scans(run.case, run.plant.model.meters, run.scans, None, lambda _: None)
    assert [meter.name for meter in result.bad_meters] == ["p_branch50_from", "q_bus15"]
    told = has_parameter(run.case) & (result.found.sigmas < 0.025) & (np.arange(4) < 3)
    true = values_of(run.plant.case)[told] / values_of(run.case)[told]
    off = np.log(result.found.factors[told] / true) / result.found.sigmas[told]
    assert told.sum() > 30 and 0.7 < off.std() < 1.4
