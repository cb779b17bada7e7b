import numpy as np
import pytest

from benchmarks import psse_runs
from benchmarks.andes_runs import files, in_andes, in_gridloop
from grid.errors import InputError
from grid.network import bus_admittance
from gridloop.loop.estimators import load_checked
from scenarios.schema.disturbances import Event
from simulator.plant import CommandRefused, Plant
from tests.commands import reference_data

CLASSICAL = "1 'GENCLS' 1 23.64 0 /\n2 'GENCLS' 1 6.4 0 /\n3 'GENCLS' 1 3.01 0 /\n"
ROUND = "'GENROU' 1 8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 0.55 0.25 0.06 0.1 0.4 /\n"
EXCITED = f"2 {ROUND}2 'SEXS' 1 0.1 10 100 0.05 0 5 /\n"


def simulate(steps, *changes, case="case9"):
    plant = Plant(load_checked("swing", [f"case={case}", "pmus.1.count=3", "events=[]", *changes]))
    return plant, [plant.advance() for _ in range(steps)]


@pytest.fixture
def dyr(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "mine.dyr").write_bytes(text.encode(encoding))
        return f"dynamics.dyr='{tmp_path / 'mine.dyr'}'"

    return written


def voltages(samples):
    return np.array([sample.voltage for sample in samples])


@pytest.mark.parametrize("name", psse_runs.RUNS)
def test_psse_gives_the_same_swing(name):
    reference_data("dynamics")
    allowed = {"vm": 2e-4, "angle": 0.1, "field": 0.01, "speed": 5e-5}
    assert all(
        difference < allowed[key] for key, difference in psse_runs.largest_differences(name).items()
    )


@pytest.mark.parametrize(("name", "line"), [("kundur", 8), ("npcc", 10)])
def test_andes_gives_the_same_swing(name, line):
    theirs, ours = in_andes(*files(name), line, 11, 1 / 60), in_gridloop(*files(name), line, 11)
    assert np.abs(theirs.voltages - theirs.voltages[0]).max() > 0.3
    assert np.abs(ours.voltages - theirs.voltages).max() < 0.002


def test_andes_agrees_on_the_exciter_and_the_stabiliser_that_psse_has_no_results_for(tmp_path):
    exciter = "'IEEET1' 1 0.02 40 0.06 9 -9 1 0.5 0.06 1 0 2 0.05 3 0.3 /\n"
    stabiliser = "'IEEEST' 1 3 0 0.06 0.002 0.05 0.001 0.02 0.0005 0.1 0.05 0.2 0.1 3 3 -1 0.05 -0.05 0 0 /\n"
    (path := tmp_path / "k.dyr").write_text(
        "".join(f"{k} {ROUND}{k} {exciter}" for k in range(1, 5))
    )
    trip = files("kundur")[0], str(path), 5, 4
    plain = in_gridloop(*trip).voltages
    assert np.abs(plain - in_andes(*trip, 1 / 60).voltages).max() < 2e-4
    path.write_text(path.read_text() + f"1 {stabiliser}")
    ours, theirs = in_gridloop(*trip).voltages, in_andes(*trip, 1 / 60).voltages
    assert np.abs(ours - theirs).max() < 0.1 * np.abs(ours - plain).max()


@pytest.mark.parametrize("case", ["case24_ieee_rts", "case33bw", "case300"])
@pytest.mark.parametrize("loads", ["impedance", "power"])
def test_typical_data_hold_the_power_flow_and_come_back_to_it(case, loads):
    nudge = "events=[{step=5, action='load', factor=1.01}, {step=6, action='load', factor=0.99009900990099}]"
    changes = "dynamics.step_s=0.5", "pmus=[]", nudge, f"dynamics.load_model={loads}"
    if (case, loads) == ("case300", "power"):
        changes = *changes[:3], "dynamics.load_model=current"
    v = voltages(simulate(24, *changes, case=case)[1])
    moved = np.abs(v - v[0]).max(axis=1)
    assert moved[:5].max() < 1e-8 and moved[-1] < 0.2 * moved[5:9].max()


@pytest.mark.parametrize(("model", "exponent"), [("impedance", 2), ("current", 1), ("power", 0)])
def test_loads_follow_the_voltage(model, exponent):
    trip = "events=[{step=1, action='trip', branch=2}]"
    plant, (before, after) = simulate(2, trip, f"dynamics.load_model={model}")
    drawn = -after.voltage * (bus_admittance(plant.case, plant.topology) @ after.voltage).conj()
    share = abs(after.voltage[4] / before.voltage[4])
    assert share < 0.98 and drawn[4] == pytest.approx(plant.case.buses.load[4] * share**exponent)


def test_the_frame_rate_changes_no_swing():
    def at(rate):
        fault = f"events=[{{step={rate // 5}, action='short-circuit', bus=7, duration_s=0.083}}]"
        return voltages(simulate(2 * rate, fault, f"clock.period_s=1/{rate}")[1])[:: rate // 5]

    slow = at(5)
    assert abs(slow[1, 6]) < 0.01 < np.abs(slow[-1] - slow[0]).max()
    assert max(np.abs(at(rate) - slow).max() for rate in (25, 60)) < 2e-5


def test_equal_areas_decide_whether_a_machine_stays_in_step(dyr, tmp_path):
    """Against an infinite bus, with no power during the fault and the same line after it."""
    (case := tmp_path / "two.m").write_text(
        "mpc.baseMVA=100;\nmpc.bus=[1 3 0 0 0 0 1 1 0 100; 2 2 0 0 0 0 1 1 0 100];\n"
        "mpc.gen=[1 0 0 0 0 1 1e7 1; 2 80 0 0 0 1 100 1];\nmpc.branch=[1 2 0 0.4 0 0 0 0 0 0 1];"
    )
    v = np.exp(1j * np.arcsin(0.8 * 0.4))
    start = np.angle(v + 0.3j * (v - 1) / 0.4j)
    angle = np.arccos((np.pi - 2 * start) * np.sin(start) - np.cos(start))
    critical_s = np.sqrt(4 * 5 * (angle - start) / (2 * np.pi * 60 * 0.8))

    def reported(seconds):
        fault = (
            f"events=[{{step=1, action='short-circuit', bus=2, x_pu=1e-7, duration_s={seconds}}}]"
        )
        data = dyr("1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 5 0 /")
        _, samples = simulate(60, fault, data, "pmus.1.count=1", case=f"'{case}'")
        return [(event.action, event.target) for sample in samples for event in sample.events]

    assert reported(0.99 * critical_s) == [("short-circuit", "bus2"), ("clear", "bus2")]
    assert reported(1.01 * critical_s)[2:] == [("out-of-step", "generator2")]


def test_islands_find_their_own_frequencies_and_angles_turn_with_them():
    split = "events=[{step=1, action='trip', branch=3}, {step=1, action='trip', branch=8}]"
    _, samples = simulate(600, split, "pmus=[{buses='all'}]")
    hz = np.array([sample.frequencies.offset_hz for sample in samples])
    assert hz[-1, 0] < -0.5 and hz[-1, 1] > 0.5
    assert hz[-1, :3] == pytest.approx(60 * (samples[-1].machines.speed_pu - 1), abs=1e-3)
    v, rocof = voltages(samples), np.array([sample.frequencies.rocof_hz_s for sample in samples])
    turned = np.angle(v[11:] / v[10:-1]) * 30 / (2 * np.pi)
    np.testing.assert_allclose(turned, (hz[11:] + hz[10:-1]) / 2, atol=1e-3)
    np.testing.assert_allclose(
        30 * np.diff(hz[10:], axis=0), (rocof[11:] + rocof[10:-1]) / 2, atol=0.03
    )


def test_trips_and_setpoints():
    events = """events=[{step=1, action="set-voltage", generator=2, vm_pu=1.045}, {step=1, action="set-power", generator=2, p_mw=140},
        {step=12, action="trip-load", bus=5}, {step=13, action="trip-generator", generator=3}, {step=14, action="trip", branch=4}]"""
    plant, samples = simulate(15, events, "dynamics.step_s=3")
    settled, y = samples[11], bus_admittance(plant.case, plant.case.topology)
    assert abs(settled.voltage[1]) == pytest.approx(1.045, abs=0.002)
    rating = plant.dynamics.machines()[1].rating_mva
    droop = rating * (settled.machines.speed_pu[1] - 1) / 0.05
    assert settled.machines.p_mech_mw[1] == pytest.approx(140 - droop, abs=0.3)
    assert np.abs(y @ samples[13].voltage)[[2, 4]] == pytest.approx(0, abs=1e-9)
    assert np.isnan(samples[13].machines.angle_deg).tolist() == [False, False, True]
    assert samples[14].voltage[2] == 0 and np.isnan(samples[14].frequencies.offset_hz[2])


def test_a_machine_that_runs_away_is_tripped(dyr):
    _, samples = simulate(
        8, dyr(CLASSICAL), "dynamics.step_s=0.5", "events=[{step=1, action='trip', branch=4}]"
    )
    assert [(e.action, e.target) for sample in samples[2:] for e in sample.events] == [
        ("speed-trip", "generator3")
    ]
    assert samples[-1].voltage[2] == 0


def test_short_time_constants_get_short_steps(dyr):
    quick = EXCITED.replace("100 0.05", "100 0.0002")
    trip = "events=[{step=1, action='trip', branch=2}]"
    fast, plain = (
        voltages(simulate(8, trip, dyr(text))[1]) for text in (quick, quick.replace("0.0002", "0"))
    )
    assert np.abs(fast - plain).max() < 1e-4


@pytest.mark.parametrize("signal", range(1, 7))
def test_each_input_of_a_stabiliser_starts_at_rest_and_then_acts(dyr, signal):
    stabiliser = f"2 'IEEEST' 1 {signal} 7 0 0 0 0 0 0 0 0 0 0 2 2 1 0.1 -0.1 0 0 /"
    trip = "events=[{step=5, action='trip', branch=2}]"
    with_it, without = (
        voltages(simulate(20, trip, dyr(EXCITED + more))[1]) for more in (stabiliser, "")
    )
    assert (
        np.abs(with_it - without)[:6].max() < 1e-10 < 1e-6 < np.abs(with_it - without).max() < 0.05
    )


def test_limits_hold_and_are_widened_for_the_start(dyr, caplog):
    fault = "events=[{step=3, action='short-circuit', bus=8, x_pu=0.1}]"
    _, samples = simulate(20, fault, dyr(EXCITED.replace("0 5 /", "0 1 /")))
    field = [sample.machines.field_pu[1] for sample in samples]
    assert field[0] > 1 and max(field) == pytest.approx(field[0])
    assert "EMAX of generator 2's SEXS" in caplog.text and "typical data (rows 1, 3)" in caplog.text


def test_a_limit_of_zero_is_widened_with_a_warning_unless_it_asks_for_a_default(dyr, caplog):
    exciter = "2 'IEEET1' 1 0.02 40 0.06 0 0 1 0.5 0.06 1 0 2 0.05 3 0.3 /\n"
    simulate(0, dyr(f"2 {ROUND}{exciter}2 'TGOV1' 1 0.05 0.5 0 0 2 7 0 /"))
    assert "VMAX of generator 2's TGOV1" in caplog.text and "IEEET1" not in caplog.text


def test_an_infinite_bus_takes_no_voltage_setpoint(tmp_path):
    (case := tmp_path / "two.m").write_text(
        "mpc.baseMVA=100;\nmpc.bus=[1 3 0 0 0 0 1 1 0 100; 2 1 10 0 0 0 1 1 0 100];\n"
        "mpc.gen=[1 0 0 0 0 1 0 1];\nmpc.branch=[1 2 0 0.4 0 0 0 0 0 0 1];"
    )
    event = "events=[{step=1, action='set-voltage', generator=1, vm_pu=1.05}]"
    with pytest.raises(InputError, match="generator 1 has no exciter"):
        simulate(0, event, "pmus.1.count=1", case=f"'{case}'")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: (text.replace("\n", "\r\n"), "utf-16"),
        lambda text: (
            "/ a title\n\n@! a remark\n" + text.lower().replace("/\n", "/ it's done\n"),
            "utf-8-sig",
        ),
        lambda text: (text.replace(" ", ", ").replace("'", '"'),),
        lambda text: (text.replace(" 0.", "\n\t0.").replace("'", "").replace("100", "1.0D2"),),
        lambda text: (text.replace("' 1 ", " ' '1 ' "),),
    ],
)
def test_a_file_as_people_save_it(dyr, saved):
    trip = "events=[{step=1, action='trip', branch=2}]"
    clean = voltages(simulate(5, trip, dyr(EXCITED))[1])
    assert np.array_equal(voltages(simulate(5, trip, dyr(*saved(EXCITED)))[1]), clean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EXCITED + "\n2 'ST2CUT' 1 0 /\n2 'USRMDL' 1 'GENROU' 1 /", r"mine.dyr: line 4: gridloop has no model ST2CUT, nor GENROU \(line 5\)"),
        (EXCITED.replace(" 0.4 /", " /"), "line 1: GENROU has 14 values"),
        (EXCITED[:-2], "line 2: this record has no /"),
        (EXCITED.replace("0.1 10", "0.1 ten"), "line 2: field 5 is 'ten'"),
        (EXCITED.replace(".", ","), "line 1: write decimals with a point"),
        ("My machines\n" + EXCITED, "line 1: "),
        (f"5 {ROUND}", "line 1: bus 5 has no machine '1'; it has none"),
        (f"77 {ROUND}", "line 1: case9 has no bus 77"),
        (f"2 {ROUND}2 {ROUND}", "line 2: line 1 has given this machine its generator"),
        (EXCITED.replace("0.25 0.06", "0.35 0.06"), "line 1: its reactances should rise"),
        (EXCITED.replace("0.1 0.4 /", "0.4 0.1 /"), "line 1: its saturation, 0.4 at 1 and 0.1 at 1.2, does not rise"),
        (EXCITED.replace("0 5 /", "5 0 /"), "line 2: SEXS's EMIN is above its EMAX"),
        (EXCITED.replace("6.5", "0"), "line 1: GENROU's H is 0"),
        (CLASSICAL + "2 'SEXS' 1 0.1 10 100 0.05 0 5 /", "line 4: the machine of line 2 has no field winding"),
        ("", "it has no record"),
    ],
)  # fmt: skip
def test_a_file_that_cannot_be_used(dyr, text, message):
    with pytest.raises(InputError, match=message):
        simulate(0, dyr(text))


def test_a_model_is_left_out_only_by_name(dyr, caplog):
    data = dyr(CLASSICAL + "2 'ST2CUT' 1 0 /\n3 'IEEEG1' 1 0 /")
    with pytest.raises(InputError, match="line 5: gridloop has no model IEEEG1; "):
        simulate(0, data, "dynamics.skip_models=['st2cut']")
    plant, _ = simulate(1, data, "dynamics.skip_models=['unknown']", "controls.generators=[2]")
    assert "left out: 1 × ST2CUT" in caplog.text
    with pytest.raises(CommandRefused, match="generator2 has no exciter"):
        plant.command([Event(step=0, action="set-voltage", generator=2, vm_pu=1.0)], "me")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("events=[{step=1, action='clear', bus=4}]", "bus 4 has had no short circuit by then"),
        ("events=[{step=1, action='short-circuit', bus=4, x_pu=0}]", "at least 1e-8 pu"),
        ("dynamics={model='machines', shape='flat'}", "no meaning for the model 'machines'"),
        ("pmus=[{buses=[1], nominal_hz=50}, {buses=[2], nominal_hz=60}]", "the grid is at 50 Hz"),
    ],
)
def test_a_scenario_that_cannot_be_run(change, message):
    with pytest.raises(InputError, match=message):
        simulate(0, change)
