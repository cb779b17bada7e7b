import json
import math
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from grid.readers.cases import find_case
from tests.commands import ROOT, free_port, reference_data, table, wait_for

LONG = "ieee14", "--steps", 100_000, "--set", 'estimators=["ekf"]'


def test_two_runs_at_once_repeat_and_score(shell):
    for name in ("simulator.py", "estimator.py", "store.py", "numpy.py"):
        shell.write(name, "raise SystemExit('a file of the user was imported')")
    (shell.folder / "scenarios").mkdir()
    runs = [shell.start("run", "paper", "--seed", 7, "--json") for _ in range(2)]
    printed = [json.loads(run.communicate()[0]) for run in runs]
    assert sorted((run["run_id"], run["status"]) for run in printed) == [(1, "done"), (2, "done")]
    for name, columns, count in (("truth", "", 246), ("estimates", "estimator, ", 984)):
        query = (
            f"SELECT {columns}step, bus, v_re, v_im FROM {name} WHERE run_id = ? ORDER BY 1, 2, 3"
        )
        assert shell.sql(query, 1) == shell.sql(query, 2)
        assert len(shell.sql(query, 1)) == count

    join = "SELECT e.v_re - t.v_re, e.v_im - t.v_im FROM estimates e JOIN truth t USING (run_id, step, bus)"
    for entry in printed[0]["scores"]:
        errors = shell.sql(f"{join} WHERE run_id = 1 AND estimator = ?", entry["estimator"])
        assert entry["rmse"] == pytest.approx(
            math.sqrt(sum(a * a + b * b for a, b in errors) / 246)
        )
    assert {entry["estimator"]: entry["rmse"] for entry in printed[0]["scores"]}["sdr-mhe"] < 0.02
    fallbacks = "SELECT estimator, step, reason FROM solves WHERE run_id = 1 AND path = 'ekf' AND reason > ''"
    assert shell.sql(fallbacks) == [("sdr-mhe-paper", step, "window-not-full") for step in (0, 1)]
    assert re.search(r"sdr-mhe-paper +0\.\d", shell.run("score", 1).stdout)

    queries = re.findall(
        r"```sql\n(.*?)```", (ROOT / "docs/sql.md").read_text(encoding="utf-8"), re.S
    )
    outputs = [
        subprocess.check_output(["sqlite3", shell.folder / "gridloop.db", q], text=True)
        for q in queries
    ]
    assert len(outputs) >= 4 and all(outputs)
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize(
    ("victim", "code", "status"),
    [
        ("run", 130, "interrupted"),
        ("simulate", 1, "failed"),
        ("estimate", 1, "failed"),
        ("parent", -9, "interrupted"),
    ],
)
def test_a_run_ends_cleanly(shell, victim, code, status):
    run, _ = shell.serve("run", *LONG)
    shell.wait_steps(3)
    children = {child.cmdline()[-1]: child for child in psutil.Process(run.pid).children()}
    children.get(victim, run).send_signal(signal.SIGINT if victim == "run" else signal.SIGKILL)
    assert "Traceback" not in run.communicate()[1]
    assert run.returncode == code
    wait_for(lambda: not any(map(alive, children.values())))
    assert shell.one("SELECT status FROM runs") == status
    assert shell.one("SELECT count(*) FROM solves") >= 3


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_bad_surroundings_get_one_message(shell):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "it is in use" in shell.refuse("run", "paper", "--port", taken.getsockname()[1])
    assert shell.one("SELECT count(*) FROM runs") == 0
    assert "no simulator answered" in shell.refuse(
        "estimate", "paper", "--port", free_port(), "--wait", 0.3
    )
    assert "cannot write the database" in shell.refuse("run", "paper", "--db", "absent/x.db")
    assert "did you mean 'paper'" in shell.refuse("run", "papr")
    assert "no such database" in shell.refuse("score", "--db", "absent.db")
    _, port = shell.serve("simulate", "paper")
    assert "serves other meters" in shell.refuse("estimate", "ieee14", "--port", port)


PLUGIN = """
import time
import gridloop

class Moody:
    def __init__(self, case, meters, inner):
        self.inner = gridloop.make_estimator(inner, case, meters)

    def update(self, scan):
        print("chatter")
        if scan.step == 6:
            time.sleep(3600)
        return self.inner.update(scan).voltage * (float("nan") if scan.step == 4 else 1 / (scan.step != 2))
"""


def test_a_users_estimator_is_scored_through_every_failure(shell):
    shell.write("estimator.py", PLUGIN)
    plugin = 'estimators=[{plugin="estimator.py:Moody", inner="wls", deadline_s=3}]'
    result = json.loads(shell.run("run", "paper", "--steps", 9, "--set", plugin, "--json").stdout)
    reasons = [None, None, "solver-failed", None, "non-finite", None, *["deadline"] * 3]
    assert shell.sql("SELECT path, reason FROM solves ORDER BY step") == [
        ("ekf" if r else "plugin/Moody", r) for r in reasons
    ]
    assert (result["scores"][0]["steps"], result["scores"][0]["fallbacks"]) == (9, 5)


def test_mosek_without_a_licence_warns_once(shell, monkeypatch):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", shell.write("none.lic", ""))
    done = shell.run("run", "paper", "--steps", 5, "--set", "estimators.*.solver=mosek")
    assert done.stderr.count("MOSEK cannot be used") == 1
    assert (
        shell.one("SELECT path FROM solves WHERE estimator = 'sdr-mhe-paper' AND step = 4")
        == "sdr-mhe-paper/clarabel"
    )


@pytest.mark.parametrize("name", ["case30", "case69"])
def test_a_users_own_case_file(shell, name):
    (shell.folder / "work").mkdir()
    shutil.copy(find_case(name, Path()), shell.folder / "my grid.m")
    shell.run("new", "work/mine", "--case", "my grid.m")
    assert "file exists" in shell.refuse("new", "work/mine", "--case", "my grid.m")
    assert "observable: the meters" in shell.run("check", "work/mine.toml").stdout
    shell.run("run", "work/mine.toml")
    scores = dict(shell.sql("SELECT estimator, rmse FROM scores"))
    assert scores["sdr-mhe"] < scores["wls"] < 0.005
    assert len(table(shell.run("powerflow", "my grid.m").stdout)) == int(name[4:])


def test_a_raw_file_with_stiff_tapped_windings(shell):
    shell.run("new", "mine", "--case", reference_data("psse/case4_3wtf_vnom0_cw2.raw"))
    shell.run("run", "mine.toml")
    assert shell.one("SELECT max(rmse) FROM scores") < 0.005


def test_an_export_solved_offline_gives_the_stored_estimates(shell):
    shell.run(
        "run",
        "feeder33",
        "--steps",
        55,
        "--set",
        'links=[{kind="loss", rtus=[4], probability=0.2}]',
    )
    shell.write("scans.csv", shell.run("export").stdout)
    solved = table(shell.run("solve", "case33bw", "scans.csv", "--scenario", "feeder33").stdout)
    stored = shell.sql(
        "SELECT v_re, v_im, flag FROM estimates WHERE estimator = 'sdr-mhe' ORDER BY step, bus"
    )
    assert [float(row["vm_pu"]) for row in solved] == pytest.approx(
        [math.hypot(a, b) for a, b, _ in stored], abs=1e-11
    )
    assert [row["flag"] or None for row in solved] == [flag for *_, flag in stored]
    assert {row["flag"] for row in solved} == {"", "unobserved"}


def test_a_step_without_a_power_flow_ends_the_run(shell):
    overload = 'events=[{step=3, action="load", factor=40}]'
    done = shell.run("run", "closed-loop", "--clock", "lockstep", "--set", overload, status=1)
    assert "step 3: the power flow has no solution" in done.stderr
    assert shell.sql("SELECT status, (SELECT max(step) FROM estimates) FROM runs") == [
        ("failed", 2)
    ]


def test_help_loads_no_numerics():
    code = "import sys, gridloop.cli; print(sorted({'numpy', 'scipy', 'numba', 'sqlalchemy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_help_groups_the_commands_and_shows_flags_bare(shell):
    text = shell.run("--help").stdout + shell.run("run", "--help").stdout
    order = "Compare estimators", "campaign", "Test equipment", "operate", "from logs", "calibrate"
    assert sorted(order, key=text.index) == list(order)
    assert "--watch" in text and "bool" not in text.lower()
