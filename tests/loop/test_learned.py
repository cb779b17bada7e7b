"""What a scenario tells `sdr-mhe`, and what a run stores of its learning."""

import csv
import json

import pytest

from gridloop.loop.estimators import options_of
from scenarios.setup import load_setup


@pytest.mark.parametrize(
    ("scenario", "table", "keys"),
    [
        ("ieee118-day", '"sdr-mhe"', set()),
        ("paper", '"sdr-mhe"', {"transition"}),
        ("paper", '{method="sdr-mhe", told=true}', {"transition", "process_sigma"}),
        ("ieee118-day", '{method="sdr-mhe", told=true}', {"load_sigma", "injection_sigma"}),
        ("ieee118-day", '{method="sdr-mhe", load_sigma=0.1}', {"load_sigma", "injection_sigma"}),
        ("ieee118-day", '"iekf"', {"load_sigma", "injection_sigma"}),
        ("paper", '{method="ekf", told=false}', {"transition"}),
    ],
)
def test_who_is_told_the_process_noise(scenario, table, keys):
    (spec,) = load_setup(scenario, [f"estimators=[{table}]"]).plan.estimators
    assert set(options_of(spec)) == keys


def test_told_is_true_or_false(shell):
    assert "true or false" in shell.refuse("run", "paper", "--set", 'estimators.1.told="yes"')


def test_a_run_stores_what_was_learned_and_error_bars_on_request(shell):
    estimators = (
        'estimators=[{method="sdr-mhe", error_bars=true}, "ekf", {method="lav", error_bars=true}]'
    )
    fault = 'faults=[{kind="bias", meters=["p_bus4"], sigmas=50, start=28}]'
    changes = (estimators, "pmus=[{count=3, tve_percent=0.2}]", fault)
    done = shell.run(
        "run", "ieee14", "--steps", 30, *(word for change in changes for word in ("--set", change))
    )
    assert "step 28: ekf: the fit fails the χ² test" in done.stderr
    result = json.loads(shell.run("score", "--json").stdout)
    assert result["learned"] == [
        {"estimator": "sdr-mhe", "model": "linear", "sigma": pytest.approx(0.001, rel=0.2)}
    ]
    assert {row["estimator"] for row in result["warnings"]} == {"ekf", "lav"}
    assert (
        shell.one("SELECT count(*) % 14 FROM learned_buses")
        == 0
        < shell.one("SELECT count(*) FROM learned_buses")
    )
    assert shell.sql(
        "SELECT DISTINCT estimator, bus FROM frequencies WHERE abs(offset_hz) < 0.001"
    ) == [("ekf", 1), ("sdr-mhe", 1)]
    assert shell.sql("SELECT estimator, count(*) FROM error_bars GROUP BY 1") == [
        ("sdr-mhe", 30 * 14)
    ]
    inside = shell.one(
        "SELECT avg(abs(sqrt(e.v_re * e.v_re + e.v_im * e.v_im) - sqrt(t.v_re * t.v_re + t.v_im * t.v_im)) < 1.96 * sigma_vm) "
        "FROM error_bars JOIN estimates e USING (run_id, estimator, step, bus) JOIN truth t USING (run_id, step, bus)"
    )
    assert 0.85 < inside < 1

    log = shell.write("log.csv", shell.run("export").stdout)
    rows = list(
        csv.DictReader(shell.run("solve", "case14", log, "--error-bars").stdout.splitlines())
    )
    stored = shell.one("SELECT sigma_vm FROM error_bars WHERE step = 29 AND bus = 14")
    assert float(rows[-1]["sigma_vm_pu"]) == pytest.approx(stored, rel=0.01)
