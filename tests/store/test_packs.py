"""Packed steps, unpacking and retention give what plain rows give."""

import json
import resource
import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import gridloop
from gridloop.cli import app
from gridloop.commands.options import load
from gridloop.loop.recording import describe_fully, voltage_columns
from gridloop.loop.storing import size_notice, storage_of
from gridloop.scoring.keeper import prune_once
from store.database import Database
from store.packs import LAYOUTS
from store.rows import Rows
from store.runs import Storage, begin_run, find_run
from store.unpacking import runs_behind, unpack_runs
from store.writer import RunWriter
from tests.commands import GRIDLOOP, wait_for

# It has every flag, and missing and stale readings.
TROUBLED = """case = "case14"
steps = 35
estimators = [{method = "sdr-mhe", error_bars = true}, {method = "wls", bad_data = true}]
dynamics = {model = "loads", step_s = 10, load_sigma = 0.003}
rtus = {group = "bus"}
meters = [{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}, {kinds = ["p", "q"], branches = "all", sigma = 0.01}]
events = [{step = 8, action = "trip", branch = 14}, {step = 30, action = "reclose", branch = 14}]
faults = [{kind = "spike", share = 0.02}]
links = [{kind = "outage", rtus = [9, 13, 14, 12, 6], start = 3, stop = 5}, {kind = "frozen", rtus = [1], start = 12, stop = 14}]
"""


def command(*arguments):
    """In this process, which has the numerics loaded already."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def figures(db, run, *more):
    summary = json.loads(command("score", run, "--json", "--db", db, *more))
    found = {key: summary[key] for key in ("missing_readings", "skipped_steps")}
    for row in summary["scores"]:
        kept = (key for key in row if not key.endswith(("_ms", "run_id", "estimator")))
        found |= {f"{row['estimator']} {key}": row[key] for key in kept if row[key] is not None}
    return pytest.approx(found, rel=1e-9)


def rows_of(db, run, table):
    with Database(db) as database:
        rows = database.query(f"SELECT * FROM {table} WHERE run_id = {run} ORDER BY 2, 3, 4")
    return [tuple(row.values())[1:] for row in rows]


def test_packed_and_pruned_runs_tell_the_same(shell, postgres):
    db = str(shell.folder / "gridloop.db")
    scenario, packed = shell.folder / shell.write("s.toml", TROUBLED), {"storage.form": "packed"}
    plain, only = gridloop.run(scenario, db), gridloop.run(scenario, db, set=packed)
    assert rows_of(db, 2, "estimates") == rows_of(db, 2, "measurements") == []
    assert figures(db, 2) == figures(db, 1).expected
    assert figures(db, 2, "--from-step", 5) == figures(db, 1, "--from-step", 5).expected
    assert only.scores == pytest.approx(plain.scores, rel=1e-9)
    for name in ("truth", "readings"):
        np.testing.assert_array_equal(getattr(only, name), getattr(plain, name))
    assert set(plain.table("estimates")["flag"].dropna()) == {"unobserved", "dead"}
    ordered = (
        run.table("measurements").sort_values(["step", "meter"], ignore_index=True)
        for run in (plain, only)
    )
    assert_frame_equal(*(frame.drop(columns="run_id") for frame in ordered), check_dtype=False)
    for what in ("readings", "estimates", "truth", "flows", "residuals", "dataset"):
        assert command("export", 2, "--what", what, "--db", db) == command(
            "export", 1, "--what", what, "--db", db
        )
    command("unpack", "--db", db)
    for table in (*LAYOUTS, "step_scores", "detection"):
        assert rows_of(db, 2, table) == [
            pytest.approx(row) if "score" in table else row for row in rows_of(db, 1, table)
        ]

    server = postgres.new_database()
    pruned = gridloop.run(scenario, server, set={"storage.keep_hours": 20 / 3600, **packed})
    assert figures(server, 1) == figures(db, 1).expected
    assert figures(server, 1, "--from-step", 20) == figures(db, 1, "--from-step", 20).expected
    with pytest.raises(gridloop.InputError, match="before 15 are kept only as sums"):
        pruned.summary(to_step=20)
    assert np.flatnonzero(np.isfinite(pruned.truth[:, 0])).tolist() == list(range(15, 35))
    command("report", "--db", server, "-o", shell.folder / "pruned.html")
    command("unpack", "--db", server)
    scores = [pytest.approx(row) for row in rows_of(db, 1, "scores")]
    assert rows_of(server, 1, "scores") == scores
    assert all(
        set(rows_of(server, 1, table)) == set(rows_of(db, 1, table))
        for table in ("events", "alarms")
    )
    kept = {row for row in rows_of(db, 1, "measurements") if row[0] >= 15}
    assert set(rows_of(server, 1, "measurements")) == kept
    command("runs", "delete", 1, "--db", server)
    assert [rows_of(server, 1, table) for table in ("packs", "past_scores", "storage")] == [[]] * 3


LARGE = "ieee14", "--set", "case=case300", "--set", "rtus.group=3", "--set", 'estimators=["wls", "ekf", "sdr-mhe"]'  # fmt: skip


def test_large_steps_become_the_rows_that_a_campaign_stores(shell):
    db = shell.folder / "gridloop.db"
    run, _ = shell.serve("run", *LARGE, "--steps", "forever")
    wait_for(lambda: shell.one("SELECT count(*) FROM measurements WHERE step = 4"))
    run.send_signal(signal.SIGINT)
    assert run.wait() == 130
    assert shell.one("SELECT count(DISTINCT step) FROM measurements") == shell.one(
        "SELECT count(*) FROM scans"
    )
    shell.run(
        "campaign",
        *LARGE,
        "--steps",
        5,
        "--runs",
        1,
        "-j",
        1,
        "--sweep",
        "storage.form=rows,packed",
    )
    assert shell.sql("SELECT run_id, form FROM storage WHERE packed") == [
        (1, "rows"),
        (3, "packed"),
    ]
    first, second = (row["rmse"] for row in json.loads(command("score", "--campaign", 1, "--json", "--db", db))["scores"] if row["estimator"] == "wls")  # fmt: skip
    assert first == pytest.approx(second, rel=1e-12)

    # As after a kill: the last rows lack, and the next command fills them in.
    shell.sql("DELETE FROM estimates WHERE run_id = 1 AND step > 2")
    shell.sql("UPDATE storage SET behind = 1 WHERE run_id = 1")
    command("runs", "--db", db)
    with Database(db) as database:
        assert runs_behind(database) == []
        unpack_runs(database, [3, 3])
        assert find_run(database, 3)["form"] == "rows"
    for table in ("truth", "estimates", "measurements"):
        query = f"SELECT * FROM {table} WHERE run_id = ? AND step < 5"
        loop, plain, unpacked = ([row[1:] for row in shell.sql(query, run)] for run in (1, 2, 3))
        assert loop == plain == unpacked, table


def test_a_full_disk_ends_the_run_cleanly(shell):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    arguments = [GRIDLOOP, "run", *LARGE[:-1], 'estimators=["wls", {method="wls", name="b"}, {method="wls", name="c"}, {method="wls", name="d"}]', "--steps", "500"]  # fmt: skip
    done = subprocess.run(
        arguments, cwd=shell.folder, capture_output=True, text=True, preexec_fn=limit
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    assert done.stderr.splitlines()[-1].endswith("What was committed before is kept")
    summary = json.loads(command("score", "--json", "--db", shell.folder / "gridloop.db"))
    assert summary["status"] == "failed"
    assert (
        0
        < summary["scores"][0]["steps"]
        == shell.one("SELECT count(DISTINCT step) FROM measurements")
    )
    assert shell.one("PRAGMA integrity_check") == "ok"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (["steps=100"], ""),
        (["steps=100000"], "this writes about 4.61 GB"),
        (["steps=forever"], "for each day of its clock; storage.keep_hours"),
        (["steps=forever", "storage.keep_hours=1"], ""),
    ],
)
def test_a_large_run_says_how_much_it_writes(changes, words):
    plan = load("ieee14", ["case=case118", *changes]).plan
    notice = size_notice(plan, storage_of(plan, plan.timing), "gridloop.db")
    assert words in notice if words else not notice


def test_late_packs_are_unpacked_and_a_lone_simulator_is_pruned(tmp_path):
    """The estimator stores a step after the simulator has ended, and long before its last tick."""
    setup = load("paper", ["storage.keep_hours=0.001"])
    run = describe_fully(setup, 1)
    with Database(tmp_path / "x.db", create=True) as database:
        with database.writing() as connection:
            begin_run(
                connection,
                replace(run, clock="realtime", storage=Storage(True, "rows", 20)),
                "simulator",
            )
        simulator, estimator = (RunWriter(database, 1, owner) for owner in (True, False))
        simulator.write([Rows("ticks", {"step": np.arange(50)})])
        simulator.close("done")
        unpack_runs(database, [1])
        smoothed = voltage_columns(setup.plan.case, 40, np.ones(6, complex)) | {"estimator": "e"}
        estimator.write([Rows("smoothed", smoothed), Rows("scans", {"step": 3})])
        estimator.close("done")
        unpack_runs(database, runs_behind(database))
        assert database.query("SELECT count(*) AS n FROM smoothed") == [{"n": 6}]
        assert prune_once(database, find_run(database, 1), setup.plan.case, 0)
        assert find_run(database, 1)["first_kept"] == 30
