import json
import re
import socket
import subprocess

import numpy as np
import pandas as pd
import pytest

import gridloop
from protocols.c37118.frames import Command, Frame, Kind, Splitter
from tests.commands import table
from tests.protocols.test_c37118 import tshark


def test_tshark_sees_the_frequency_fall_in_step_with_the_angles(shell):
    pmus = "pmus=[{buses=[2], currents=false, tve_percent=0.001}, {buses=[3], currents=false, format='integer'}]"
    _, port = shell.serve("simulate", "swing", "--clock", "realtime", "--steps", "forever", "--set", pmus, "--set", "events.1.step=45")  # fmt: skip
    ports = [int(row["port"]) for row in table(shell.run("points", "swing", "--set", pmus, "--pmus", "--port", port).stdout)]  # fmt: skip
    found = []
    links = [socket.create_connection(("127.0.0.1", pmu_port), 30) for pmu_port in ports]
    for number, link in enumerate(links, 1):
        for command in (Command.CFG2, Command.ON):
            link.sendall(Frame(Kind.COMMAND, number, 0, 0, command.to_bytes(2)).encode())
    for link in links:
        splitter, frames = Splitter(), []
        with link:
            while len(frames) < 75:
                frames += splitter.feed(link.recv(4096))
        dump = "".join(f"0000 {frame.encode().hex(' ')}\n" for frame in frames)
        capture = shell.folder / "swing.pcap"
        subprocess.run(["text2pcap", "-q", "-T", "4712,40000", "-", capture], input=dump, text=True, check=True)  # fmt: skip
        found.append(tshark(capture, "-V"))

    def numbers(text, pattern):
        return np.array(re.findall(pattern, text), float)[-25:]

    hz = numbers(found[0], r"Actual frequency value: ([\d.]+)")
    angles = np.unwrap(numbers(found[0], r"Phasor #1: .*∠\s*(-?[\d.]+)°"), period=360)
    rocof = numbers(found[0], r"Rate of change of frequency: (-?[\d.e-]+)")
    assert hz.max() < 59.95
    np.testing.assert_allclose(60 + np.diff(angles) * 30 / 360, (hz[1:] + hz[:-1]) / 2, atol=0.002)
    np.testing.assert_allclose(np.diff(hz) * 30, (rocof[1:] + rocof[:-1]) / 2, atol=0.02)
    stored = [
        value for (value,) in shell.sql("SELECT frequency_hz FROM true_frequencies WHERE bus = 3")
    ]
    in_counts = 60 + numbers(found[1], r"Frequency deviation from nominal: (-?\d+)") / 1000
    assert in_counts.max() < 59.95 and np.abs(in_counts[0] - stored).min() <= 5e-4


@pytest.mark.parametrize("form", ["rows", "packed"])
def test_an_island_is_stored_estimated_and_reported(shell, form):
    events = (
        "events=[{step=5, action='trip', branch='16-19'}, {step=5, action='trip', branch='10-32'}]"
    )
    estimators = "estimators=['sdr-mhe', 'wls', 'ekf']"
    shell.run("run", "swing", "--steps", 50, "--set", events, "--set", estimators, "--set", f"storage.form={form}")  # fmt: skip
    run = gridloop.load_run(shell.folder / "gridloop.db")
    assert run.scores["sdr-mhe"] < run.scores["wls"] < 0.001 and run.truth[-1].all()
    true = run.table("true_frequencies").query("step == 49").set_index("bus").frequency_hz
    found = run.table("frequencies").query("step == 49 and estimator == 'sdr-mhe'")
    assert true[31] < 59.9 and true[33] > 60.5
    assert (60 + found.offset_hz).tolist() == pytest.approx(true[found.bus].tolist(), abs=0.1)
    assert len(found) >= 2 and run.table("machines").typical.tolist() == [1] * 10
    last = table(shell.run("export", "--what", "machines").stdout)[-8]
    assert (last["generator"], 60 * float(last["speed_pu"])) == (
        "3",
        pytest.approx(true[32], abs=0.03),
    )
    if form == "rows":
        shell.run("export", "--what", "machines", "-o", "machines.parquet")
        assert pd.read_parquet(shell.folder / "machines.parquet").generator.dtype == np.int64
        shell.run("report")
        assert "frequency (Hz)" in (shell.folder / "report.html").read_text()


def test_a_wrong_case_is_found_scored_and_calibrated(shell):
    changes = (
        "case=case57",
        "model_error=[{branches=[8], x_factor=1.4}]",
        "estimators=['sdr-mhe', 'wls']",
    )
    shell.run("run", "wrong-model", "--steps", 24, *(f"--set={change}" for change in changes))
    assert shell.sql("SELECT branch, parameter, factor FROM model_errors") == [(8, "x", 1.4)]
    assert shell.sql("SELECT DISTINCT target FROM alarms WHERE kind = 'parameter'") == [
        ("branch8",)
    ]
    scores = json.loads(shell.run("score", "--json", "--from-step", 10).stdout)["scores"]
    assert [row["estimator"] for row in scores] == ["sdr-mhe", "wls"]
    assert scores[0]["p_rmse_mw"] < 0.6 and scores[0]["false_alarm_scans"] <= 1
    read = shell.one("SELECT value FROM measurements WHERE step = 23 AND meter = 'p_branch8_from'")
    flow = table(shell.run("export", "--what", "flows", "--estimator", "truth").stdout)[-73]
    assert (flow["branch"], float(flow["p_from_mw"])) == ("8", pytest.approx(100 * read, abs=4))

    stored = shell.run("calibrate", "case57", "--db", "gridloop.db", "-o", "mended.m")
    first, *others = table(stored.stdout)
    assert (first["branch"], first["parameter"], first["finding"]) == ("8", "x", "wrong")
    assert float(first["value"]) == pytest.approx(1.4 * 0.0505, abs=2 * float(first["sigma"]))
    assert {row["finding"] for row in others} == {"confirmed", "cannot be told"}
    shell.run("export", "-o", "log.csv")
    assert table(shell.run("calibrate", "case57", "log.csv").stdout)[0] == first
    assert "x of branch8 is wrong in the case" in shell.run("solve", "case57", "log.csv").stderr
    assert "branch8" not in shell.run("solve", "mended.m", "log.csv").stderr
    assert "case9 is another case" in shell.refuse("calibrate", "case9")
    assert "an input of the command" in shell.refuse("calibrate", "mended.m", "log.csv", "-o", "mended.m")  # fmt: skip
