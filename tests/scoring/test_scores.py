"""What a score covers, checked against sums over the stored rows and against pandapower."""

import json

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from pandapower.estimation import estimate

import gridloop
from tests.commands import table

WLS = "--set", 'estimators=["wls"]'


def scores(done):
    return {row["estimator"]: row for row in json.loads(done.stdout)["scores"]}


def rms(errors):
    return pytest.approx(np.sqrt(np.mean(np.abs(errors) ** 2)), rel=1e-6)


def test_errors_over_a_span_of_steps(shell):
    bars = "--set", 'estimators=[{method="wls", error_bars=true}]'
    span = "--from-step", 3, "--to-step", 7
    printed = shell.run(
        "run", "ieee14", "--steps", 10, *bars, "--set", "case=case9", *span, "--json"
    )
    assert shell.run("score", *span, "--json").stdout == printed.stdout
    found, run = scores(printed)["wls"], gridloop.load_run(shell.folder / "gridloop.db")
    v, truth = run.estimates["wls"][3:8], run.truth[3:8]
    assert (found["steps"], found["rmse"]) == (5, rms(v - truth))
    assert found["vm_rmse_kv"] == rms(345 * (abs(v) - abs(truth)))
    assert found["va_rmse_deg"] == rms(np.degrees(np.angle(v / truth)))
    case = gridloop.read_case("case9")
    flows = gridloop.MeterModel(
        case, [gridloop.Meter("p", 1, branch=k, end="from") for k in range(1, 10)]
    )
    assert found["p_rmse_mw"] == rms(
        [100 * (flows.values(a) - flows.values(b)) for a, b in zip(v, truth, strict=True)]
    )
    sigma = run.table("error_bars").pivot(index="step", columns="bus", values="sigma_vm")[3:8]
    assert found["vm_coverage"] == np.mean(abs(abs(v) - abs(truth)) <= 1.96 * sigma.to_numpy())
    assert "the last step is 9" in shell.refuse("score", "--from-step", 10)
    assert "no steps from 5 to 4" in shell.refuse("report", "--from-step", 5, "--to-step", 4)


def test_a_campaign_and_its_report_over_a_span(shell):
    span = "--from-step", 2, "--to-step", 4
    found = scores(shell.run("campaign", "paper", "--runs", 2, "--steps", 8, *span, "--json"))[
        "ekf"
    ]
    by_run = "SELECT sqrt(avg(rmse * rmse)) FROM step_scores WHERE estimator = 'ekf' AND step BETWEEN 2 AND 4 GROUP BY run_id"
    assert found["rmse"] == pytest.approx(np.mean(shell.sql(by_run)))
    shell.run("report", *span)
    page = (shell.folder / "report.html").read_text()
    assert f"{found['rmse']:.4g}" in page
    assert "steps 2 to 4" in page


def test_dead_buses_count_for_nothing(shell):
    trip = "--set", 'events=[{step=2, action="trip", branch="7-8"}]'
    found = scores(shell.run("run", "ieee14", "--steps", 6, *WLS, *trip, "--json"))["wls"]
    run = gridloop.load_run(shell.folder / "gridloop.db")
    assert (run.truth == 0).sum() == 4
    assert found["rmse"] == rms((run.estimates["wls"] - run.truth)[run.truth != 0])


def test_a_false_alarm_counts_beside_a_true_one(shell):
    bias = "--set", 'faults=[{kind="bias", meters=["p_bus4"], sigmas=30}]'
    shell.run("run", "ieee14", "--steps", 5, *bias, "--set", 'estimators=["sdr-mhe"]')
    assert shell.sql("SELECT alarmed_scans, false_alarm_scans FROM detection") == [(5, 0)]
    shell.sql("INSERT INTO alarms VALUES (1, 'sdr-mhe', 3, 'vm_bus9', 'meter', 1, 6, 1)")
    assert shell.sql("SELECT alarmed_scans, false_alarm_scans FROM detection") == [(5, 1)]


@pytest.mark.filterwarnings("ignore:::pandapower.estimation.ppc_conversion")
def test_pandapowers_estimates_score_as_our_least_squares(shell):
    net = pandapower.networks.case9()
    pandapower.to_json(net, shell.folder / "net.json")
    shell.run("run", "ieee14", "--steps", 8, *WLS, "--set", "case=net.json")
    shell.run("export", "--units", "engineering", "--times", "-o", "readings.csv")
    frames = []
    for (step, time), scan in pd.read_csv(shell.folder / "readings.csv").groupby(["step", "time"]):
        net.measurement = net.measurement.iloc[:0]
        for m in scan.itertuples():
            if m.kind == "vm":
                pandapower.create_measurement(
                    net, "v", "bus", m.value / 345, m.sigma / 345, int(m.bus)
                )
            elif np.isnan(m.branch):  # pandapower counts consumption
                pandapower.create_measurement(net, m.kind, "bus", -m.value, m.sigma, int(m.bus))
            else:
                pandapower.create_measurement(
                    net, m.kind, "line", m.value, m.sigma, int(m.branch) - 1, m.end
                )
        estimate(net, init="flat")
        frames.append(
            net.res_bus_est[["vm_pu", "va_degree"]]
            .rename_axis("bus")
            .reset_index()
            .assign(step=step, time=time)
        )
    found = pd.concat(frames)
    found.drop(columns="time").to_csv(shell.folder / "steps.csv", index=False)
    found.drop(columns="step").to_csv(shell.folder / "times.csv", sep=";", decimal=",", index=False)
    added = scores(
        shell.run("score", "--add", "by step=steps.csv", "--add", "by time=times.csv", "--json")
    )
    assert added["by step"]["rmse"] == added["by time"]["rmse"]
    assert added["by step"]["rmse"] == pytest.approx(added["wls"]["rmse"], rel=0.01)
    shell.run("report")
    assert "by time" in (shell.folder / "report.html").read_text()


def test_added_estimates_are_whole_or_refused(shell):
    shell.run("run", "ieee14", "--steps", 4, *WLS)
    header, *rows = shell.run("export", "--what", "estimates").stdout.splitlines()

    def add(name, lines, *flags):
        return (
            "score",
            "--add",
            f"{name}={shell.write('e.csv', chr(10).join([header, *lines]))}",
            *flags,
        )

    assert "has an estimator 'wls'" in shell.refuse(*add("wls", rows, "--replace"))
    assert "no step has every live bus" in shell.refuse(*add("x", rows[:13]))
    outside = shell.refuse(*add("x", [*rows, rows[0].replace("0,", "4,", 1)]))
    assert "e.csv" in outside and "line 58" in outside and "steps 0 to 3" in outside
    radians = shell.write("rad.csv", "\n".join([header.replace("va_deg", "va_rad"), *rows]))
    assert "its angles are degrees" in shell.refuse("score", "--add", f"x={radians}")
    scaled = (
        pd.read_csv(shell.folder / radians).eval("va_deg = va_rad / 57.3").drop(columns="va_rad")
    )
    scaled.to_csv(shell.folder / "deg.csv")
    assert "its angles are radians" in shell.refuse("score", "--add", "x=deg.csv")
    partial = shell.run(*add("x", rows[:-1], "--json"))
    assert "the first is step 3" in partial.stderr
    assert scores(partial)["x"]["skipped_share"] == 0.25
    assert "give --replace" in shell.refuse(*add("x", rows))
    whole = scores(shell.run(*add("x", rows, "--replace", "--json")))
    assert whole["x"]["rmse"] == pytest.approx(whole["wls"]["rmse"], rel=1e-4)


def test_a_labelled_data_set_without_an_estimator(shell):
    changes = "--steps", 5, "--set", "estimators=[]"
    changes += "--set", 'faults=[{kind="bias", meters=["p_bus4"], start=2, stop=4}]'
    shell.run("run", "ieee14", *changes)
    rows, run = (
        table(shell.run("export", "--what", "dataset").stdout),
        gridloop.load_run(shell.folder / "gridloop.db"),
    )
    assert [row["fault_p_bus4"] for row in rows] == ["", "", "bias", "bias", ""]
    assert [float(row[f"reading_{run.meters[3].name}"]) for row in rows] == list(run.readings[:, 3])
    assert [float(row["true_vm_pu_bus9"]) for row in rows] == pytest.approx(abs(run.truth[:, 8]))
    shell.run("campaign", "ieee14", "--runs", 2, "--sweep", "noise=1,2", *changes)
    for name in ("set.csv", "set.parquet"):
        shell.run("export", "--campaign", 1, "--what", "dataset", "-o", name)
    text, packed = (
        pd.read_csv(shell.folder / "set.csv"),
        pd.read_parquet(shell.folder / "set.parquet"),
    )
    assert (len(packed), packed["faulty"].sum(), packed["run_id"].nunique()) == (20, 8, 4)
    numbers = [name for name in text if name.startswith(("reading_", "true_", "closed_"))]
    np.testing.assert_allclose(packed[numbers], text[numbers], rtol=1e-12, atol=1e-15)
    for command in (("score", 1), ("report", 1), ("report", "--campaign", 1)):
        shell.run(*command)


def test_deleting_leaves_no_row_behind(shell):
    tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'sqlite_sequence'"

    def contents():
        return {name: shell.sql(f"SELECT * FROM {name}") for (name,) in shell.sql(tables)}

    shell.run("run", "paper", "--steps", 4)
    before = contents()
    shell.run("run", "lossy-links", "--steps", 8, "--clock", "lockstep", "--set", "error_bars=true")
    shell.run("campaign", "ieee14", "--runs", 2, "--steps", 3, "--sweep", "window=1,2")
    listed = json.loads(shell.run("runs", "--json").stdout)
    assert [row["scenario"] for row in listed["runs"]] == ["paper", "lossy-links"]
    assert "there is no run 9" in shell.refuse("runs", "delete", 2, 9)
    assert "deleted 5 runs" in shell.run("runs", "delete", 2, "--campaign", 1).stderr
    assert contents() == before
    shell.run("runs", "delete", 1)
    assert [name for name, rows in contents().items() if rows] == ["alembic_version"]


def test_set_takes_the_short_keys_of_sweep(shell):
    command = "campaign", "ieee14", "--runs", 1, "--steps", 6, "--json"
    short = {"window": 4, "noise": 2, "loss": 0.2, "share": 0.9}
    found = [
        scores(
            shell.run(
                *command,
                *(word for key, value in short.items() for word in (flag, f"{key}={value}")),
            )
        )
        for flag in ("--set", "--sweep")
    ]
    assert found[0]["sdr-mhe"]["rmse"] == found[1]["sdr-mhe"]["rmse"]
    assert found[0]["sdr-mhe"]["rmse"] != scores(shell.run(*command))["sdr-mhe"]["rmse"]


def test_check_warns_of_an_event_that_never_happens(shell):
    done = shell.run("check", "ieee14", "--set", 'events=[{step=100, action="trip", branch=3}]')
    assert "past the last step, 99" in done.stderr
