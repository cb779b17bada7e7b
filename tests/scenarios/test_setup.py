import pickle

import pytest

from grid.errors import InputError
from gridloop.commands.options import load
from gridloop.wire.wiring import Wiring
from scenarios.files import SHIPPED, open_scenario, shipped_names


@pytest.mark.parametrize("name", shipped_names())
def test_the_estimators_plan_holds_no_disturbance(name):
    plan = pickle.dumps(load(name, None).plan)
    assert b"disturbances" not in plan and b"faults" not in plan and b"events" not in plan


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("stepz=3", "paper: stepz: unknown key; did you mean 'steps'?"),
        ("dynamics.sigmaa=3", "dynamics.sigmaa: unknown key; did you mean 'sigma'?"),
        ("steps=many", "steps: found 'many'; it should be a whole number"),
        ("steps=true", "steps: found True; it should be a whole number"),
        ("meters.2.buses=[1, 99]", "meters[2]: case6ww has no bus 99"),
        ('meters.2.buses=[1, "x"]', "meters[2].buses[2]: found 'x'"),
        ("meters.1.sigma=0", "meters[1].sigma: found 0; it should be greater than 0"),
        ("meters.1.sigma=nan", "meters[1].sigma: found nan"),
        ("dynamics.transition=[1, 1]", "dynamics.transition: F has size 2"),
        ("dynamics.step_s=3", "dynamics.step_s: this key has no meaning for the model 'linear'"),
        ("estimators.ekf.windw=3", "estimators[3].windw: unknown key; did you mean 'window'?"),
        ("estimators.9.window=3", "--set estimators.9.window=3: this list has no entry '9'"),
        ('estimators=["ekf", "EKF"]', "two estimators are called 'ekf'"),
        ('events=[{step=1, action="trip"}]', "events[1].branch: the action 'trip' needs this key"),
        ('events=[{step=1, action="trip", branch=12}]', "events[1]: case6ww has no branch 12"),
        ('links=[{kind="outage", rtus=[7]}]', "links[1].rtus: there is no RTU 7"),
        ('faults=[{kind="bias", meters=["vm_bus1"]}]', "did you mean 'vm2_bus1'?"),
        ("dynamics.model=swing", "it should be 'linear', 'loads' or 'machines'"),
        ("format=2", "newer gridloop"),
    ],
)
def test_bad_input_names_key_and_cause(change, message):
    with pytest.raises(InputError) as refusal:
        load("paper", [change])
    assert message in str(refusal.value)


def test_toml_as_people_save_it(tmp_path):
    text = (SHIPPED / "paper.toml").read_text(encoding="utf-8")
    (tmp_path / "a.toml").write_text(text.upper().replace("\n", "\r\n"), encoding="utf-16")
    assert load(str(tmp_path / "a.toml"), None).plan.meters == load("paper", None).plan.meters
    (tmp_path / "b.toml").write_text(text.replace("0.0075", "0,0075"), encoding="utf-8")
    with pytest.raises(InputError, match=r"b.toml: line \d+.*write decimals with a point"):
        load(str(tmp_path / "b.toml"), None)


def test_meter_rules_and_files_beside_the_scenario(tmp_path):
    (tmp_path / "m.csv").write_text(
        "kind;bus;sigma;unit;rtu;name\nP;4;1,5;MW;300;Süd\n", encoding="cp1252"
    )
    rules = '[{file="m.csv"}, {kinds=["vm"], buses="all", share=0.5, accuracy_class=0.3}]'
    (tmp_path / "s.toml").write_text(f'case="case14"\nmeters={rules}\nrtus.group="area"')
    plan = load(str(tmp_path / "s.toml"), None).plan
    assert [m.sigma for m in plan.meters] == pytest.approx([0.015] + [0.001] * 7)
    assert plan.meters[0].name == "Süd"
    assert {(row[6], row[0]) for row in list(Wiring(plan).rows("modbus", 0))[1:]} == {
        (0, 1),
        (1, 53),
    }


def test_entries_that_one_change_has_set_can_still_be_changed_singly():
    changes = "meters.*.kinds=['p', 'q']", "meters.1.kinds.1=im"
    rules = open_scenario("paper", changes).data["meters"]
    assert [rule["kinds"] for rule in rules] == [["im", "q"], ["p", "q"]]


def test_a_first_entry_is_appended_key_by_key():
    changes = "events.+.step=3", "events.1.action=jump"
    assert open_scenario("paper", changes).data["events"] == [{"step": 3, "action": "jump"}]


@pytest.mark.parametrize("name", ["~no such user.toml", "x" * 300], ids=["tilde", "long"])
def test_an_impossible_file_name_is_bad_input(name):
    with pytest.raises(InputError):
        open_scenario(name)


def test_a_vanishing_process_noise_never_drifts():
    assert load("ieee14", ["dynamics.sigma=1e-200", "clock.mode=realtime"]).unphysical_drift() == ""
