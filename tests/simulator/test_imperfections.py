import numpy as np
import pytest
from pypower.api import case14, ppoption, runpf

from grid.errors import InputError
from grid.parameters import values_of
from scenarios.setup import load_setup
from tests.simulator.test_plant import simulate

STILL = "dynamics={model='loads', shape='flat', load_sigma=0}", "noise.distribution=none"


def test_the_true_grid_is_the_one_that_another_power_flow_gets_from_those_parameters():
    errors = "model_error=[{sigma=0.05}, {branches=[8], tap_factor=1.03, x_factor=1.3}]"
    plant, (sample,) = simulate("ieee14", 1, errors, *STILL, "rtus.switches=true")
    theirs, factors = case14(), sample.model_errors
    theirs["branch"][:, [2, 3, 4, 8]] *= factors
    theirs["gen"][1, 1] = (
        21.7
        + 100
        * plant.model.values(sample.voltage)[[m.name for m in plant.model.meters].index("p_bus2")]
    )
    solved = runpf(theirs, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"]
    np.testing.assert_allclose(
        sample.voltage, solved[:, 7] * np.exp(1j * np.radians(solved[:, 8])), atol=1e-7
    )
    assert 0.03 < np.log(factors[:7, :2]).std() < 0.07 and factors[7, 3] == 1.03
    assert sample.reported.tap[7] == 0.978


def test_the_estimators_plan_has_nothing_of_it():
    plain, wrong = (load_setup("wrong-model", changes).plan for changes in (["model_error=[]"], []))
    assert np.array_equal(values_of(plain.case), values_of(wrong.case))
    assert (plain.settings, plain.estimators) == (wrong.settings, wrong.estimators)


def test_instrument_transformers():
    meters = "meters=[{kinds=['p', 'q', 'vm', 'vm2', 'va', 'im', 'ia'], buses=[4], sigma=0.01}]"
    _, (exact,) = simulate("ieee14", 1, meters, *STILL)
    _, (read,) = simulate("ieee14", 1, meters, *STILL, "instruments={ratio_percent=2, angle_deg=3}")
    (p, q, vm, vm2, va, im, ia), turn = exact.readings, np.radians(3)
    power = 1.02 * np.exp(1j * turn) * complex(p, q)
    wanted = [power.real, power.imag, 1.02 * vm, 1.02**2 * vm2, va + turn, 1.02 * im, ia + turn]
    assert read.readings == pytest.approx(wanted)
    _, (first, second) = simulate(
        "ieee14", 2, meters, *STILL, "instruments={meters=['v*'], ratio_sigma_percent=1}"
    )
    ratios = first.readings / exact.readings
    assert ratios[2] != 1 and ratios == pytest.approx([1, 1, ratios[2], ratios[2] ** 2, 1, 1, 1])
    assert second.readings == pytest.approx(first.readings)


def test_skewed_rtus_read_the_past_and_their_breakers_are_as_old():
    changes = (
        "dynamics={transition=1.001, noise='none'}",
        "noise.distribution=none",
        "rtus.group=bus",
    )
    trip = "events=[{step=6, action='trip', branch=3}]"
    plant, samples = simulate("ieee14", 12, *changes, trip, "rtus.skew_s=3")
    vm = plant.model.kind == "vm"
    lags = [np.log(abs(s.voltage) / s.readings[vm]) / np.log(1.001) for s in samples[4:6]]
    assert lags[0] == pytest.approx(lags[1]) and 0 < lags[0].min() < 1 < 2 < lags[0].max() < 3
    flow = [m.name for m in plant.model.meters].index("p_branch3_from")
    assert [sample.reported.closed[2] for sample in samples] == [
        sample.readings[flow] != 0 for sample in samples
    ]
    assert samples[6].reported.closed[2] and not samples[9].reported.closed[2]


def test_a_point_lists_breakers_and_taps_are_as_old_as_its_readings(tmp_path):
    (points := tmp_path / "p.csv").write_text(
        "address,kind,branch,end,sigma\n0,p,3,from,0.01\n2,breaker,3,,\n4,tap,8,,\n"
    )
    events = "events=[{step=4, action='trip', branch=3}, {step=4, action='tap', branch=8, ratio=1}]"
    _, samples = simulate("ieee14", 9, f"rtus={{points='{points}', skew_s=3}}", events, *STILL)
    flowing = [sample.readings[-1] != 0 for sample in samples]
    assert flowing[4] and not flowing[8]
    assert [sample.reported.closed[2] for sample in samples] == flowing
    assert [sample.reported.tap[7] != 1 for sample in samples] == flowing


@pytest.mark.parametrize("model", ["'linear', noise='none'", "'loads', shape='flat', load_sigma=0"])
def test_phasors_turn_with_a_wandering_frequency(model):
    dynamics = f"dynamics={{model={model}, frequency_offset_hz=-0.1, frequency_sigma_hz=0.02, frequency_time_s=0.1}}"
    _, samples = simulate("swing", 400, dynamics, "events=[]", "case=case9", "pmus.1.count=3")
    hz = np.array([sample.frequencies.offset_hz[0] for sample in samples])
    v = np.array([sample.voltage[3] for sample in samples])
    assert (hz.mean(), hz.std()) == pytest.approx((-0.1, 0.02), abs=0.005)
    np.testing.assert_allclose(np.angle(v[1:] / v[:-1]), np.pi * (hz[1:] + hz[:-1]) / 30, atol=1e-9)
    assert samples[5].frequencies.rocof_hz_s == pytest.approx(30 * (hz[6] - hz[5]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("model_error={branches=[1], tap_factor=1.1}", "branch 1 has no tap that could be wrong"),
        ("model_error={branches=[1]}", "say what is wrong"),
        (
            "model_error={branches=[99], x_factor=2}",
            r"model_error\[1\].branches: case14 has no branch 99",
        ),
        ("instruments={meters=['nope'], ratio_percent=1}", "no simulated meter is named 'nope'"),
        ("rtus.skew_s=1e9", "longer than the limit"),
        ("events=[{step=1, action='short-circuit', bus=4}]", 'needs dynamics.model = "machines"'),
    ],
)
def test_what_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        load_setup("ieee14", [change])
