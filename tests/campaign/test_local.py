import json
import signal
import sqlite3

import numpy as np
import psutil
import pytest
from scipy import stats

from tests.commands import table, wait_for

QUICK = "--steps", 6, "--set", 'estimators=["wls", "ekf"]'
TABLES = ("truth", "events", "faults", "link_faults", "scans", "measurements", "gaps", "switching")
TABLES += ("estimates", "smoothed", "alarms", "meters", "sources")
TROUBLE = (
    *("--set", 'faults=[{kind="spike", share=0.02}, {kind="scale", meters=["vm_bus2"], factor=1e40, start=9}]'),
    *("--set", 'links.+={kind="frozen", rtus=[1], stop=5}'),
    *("--set", 'links.+={kind="delay", rtus=[2], delay_s=100, start=5, stop=7}'),
    *("--set", 'events=[{step=4, action="trip", branch=5}]'),
    *("--steps", 12, "--seed", 7, "--clock", "lockstep"),
)  # fmt: skip
PMU_TROUBLE = (
    *("--set", "pmus.1.format=integer", "--set", "rtus.scan_every=4"),
    *("--set", 'links.+={kind="loss", pmus="all", probability=0.1}'),
    *("--set", 'links.+={kind="sync-loss", pmus="all", start=5, stop=6}'),
)


def stored(shell):
    try:
        return shell.one("SELECT count(*) FROM campaign_runs")
    except sqlite3.OperationalError:  # not made yet
        return 0


@pytest.mark.parametrize(("scenario", "more"), [("lossy-links", ()), ("hybrid-pmu", PMU_TROUBLE)])
def test_in_memory_equals_over_the_wire(shell, scenario, more):
    shell.run("run", scenario, *TROUBLE, *more)
    shell.run("campaign", scenario, "--runs", 1, *TROUBLE, *more)
    qualities = {row[0] for row in shell.sql("SELECT DISTINCT quality FROM measurements")}
    assert qualities == {"good", "invalid", "stale", "missing"}
    for name in TABLES:
        wire, memory = (
            [row[1:] for row in shell.sql(f"SELECT * FROM {name} WHERE run_id = {run}")]
            for run in (1, 2)
        )
        assert wire == memory, name


def test_sweeps_and_statistics(shell):
    sweeps = "--sweep", "noise=1,3", "--sweep", "loss=0,0.3", "--sweep", "Window=1"
    result = json.loads(
        shell.run("campaign", "ieee14", "--runs", 4, *QUICK, *sweeps, "--json").stdout
    )
    assert (result["done"], result["variants"][3]) == (16, "noise=3 loss=0.3 window=1")
    rmse = {}
    for *key, value in shell.sql("SELECT variant, estimator, rmse FROM campaign_runs JOIN scores USING (run_id) ORDER BY seed"):  # fmt: skip
        rmse.setdefault(tuple(key), []).append(value)
    assert np.array(rmse[2, "wls"]) == pytest.approx(3 * np.array(rmse[0, "wls"]), rel=0.02)
    assert shell.sql("SELECT DISTINCT variant FROM campaign_runs JOIN gaps USING (run_id) ORDER BY 1") == [(1,), (3,)]  # fmt: skip
    first, pair, across = (
        result[key][0] for key in ("scores", "comparisons", "variant_comparisons")
    )
    interval = stats.ttest_1samp(rmse[0, "wls"], 0).confidence_interval()
    assert (first["estimator"], first["low"], first["high"]) == pytest.approx(("wls", *interval))
    for found, compared in ((pair, (0, "ekf")), (across, (1, "wls"))):
        test = stats.ttest_rel(rmse[compared], rmse[0, "wls"])
        expected = *test.confidence_interval(), test.pvalue
        assert (found["low"], found["high"], found["p_value"]) == pytest.approx(expected)
    assert (pair["against"], across["against"]) == ("wls", "noise=1 loss=0 window=1")
    assert json.loads(shell.run("score", "--campaign", 1, "--json").stdout) == result

    shell.write("again.toml", shell.one("SELECT toml FROM sources WHERE run_id = 16"))
    shell.run("run", "again.toml")
    again, original = (
        shell.sql("SELECT rmse FROM scores WHERE run_id = ?", run) for run in (17, 16)
    )
    assert again == original


def test_shares_and_lists_are_swept(shell):
    sweeps = "--sweep", "share=1,0.5", "--sweep", 'estimators=["wls"],[{method="lav", name="=1+1"}]'
    rows = table(
        shell.run("campaign", "ieee14", "--runs", 1, "--steps", 2, *sweeps, "--csv").stdout
    )
    assert [row["estimator"] for row in rows] == ["wls", "'=1+1"] * 2
    counts = shell.sql(
        "SELECT count(*) FROM campaign_runs JOIN meters USING (run_id) GROUP BY variant"
    )
    assert counts == [(82,), (82,), (41,), (41,)]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_it_resumes_without_repeating_a_run(shell, how):
    command = "campaign", "paper", "--runs", 12, "--jobs", 2
    process = shell.start(*command)
    wait_for(lambda: stored(shell) >= 2)
    workers = psutil.Process(process.pid).children()
    process.send_signal(how)
    assert "Traceback" not in process.communicate()[1]
    assert not psutil.wait_procs(workers, 20)[1] or all(w.status() == "zombie" for w in workers if w.is_running())  # fmt: skip
    before = shell.sql("SELECT run_id, token FROM runs ORDER BY run_id")
    assert len(before) < 12
    assert f"of which {len(before)} are stored" in shell.run(*command).stderr
    assert shell.sql("SELECT run_id, token FROM runs ORDER BY run_id")[: len(before)] == before
    assert shell.sql("SELECT seed, status FROM runs ORDER BY seed") == [
        (s, "done") for s in range(12)
    ]


def test_what_counts_as_the_same_campaign(shell):
    together = [shell.start("campaign", "ieee14", *QUICK, "--runs", 6, "-j", 1) for _ in range(2)]
    assert [process.wait() for process in together] == [0, 0]
    shell.run("campaign", "ieee14", *QUICK, "--runs", 7)
    shell.run("campaign", "ieee14", *QUICK, "--runs", 1, "--fresh")
    shell.run("campaign", "ieee14", *QUICK, "--runs", 1, "--set", "noise.scale=2")
    assert shell.sql("SELECT count(*) FROM campaign_runs GROUP BY campaign_id") == [
        (7,),
        (1,),
        (1,),
    ]
    assert shell.one("SELECT count(*) FROM runs") == 9


def test_failed_runs_are_recorded_and_the_rest_go_on(shell):
    shell.write(
        "frail.py",
        "import os, numpy\n"
        "class Frail:\n"
        "    def __init__(self, case, meters, die): self.n = case.n_bus; print('hello'); die and os.kill(os.getppid(), 9)\n"
        "    def update(self, scan): return numpy.ones(self.n)\n",
    )
    shell.write("random.py", "raise SystemExit('a file of the user was imported')")
    options = (
        "--set",
        'estimators=[{plugin="frail.py:Frail", die=false}]',
        "--steps",
        30,
        "--runs",
        1,
    )
    sweeps = "--sweep", "estimators.1.die=true,false", "--sweep", "dynamics.transition=1,10"
    result = json.loads(shell.run("campaign", "ieee14", *options, *sweeps, "--json").stdout)
    assert [run["reason"][:18] for run in result["failed"]] == ["the worker's proce"] * 2 + ["step 15: the volta"]  # fmt: skip
    assert [row["variant"] for row in result["scores"]] == [result["variants"][2]]
    shell.run("report")
    failing = shell.run("campaign", "ieee14", *options, "--set", "dynamics.transition=10", status=1)
    assert "every run failed" in failing.stderr
    shell.run("report")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--sweep", "window"), "--sweep window: write it as key=first,second"),
        (("--sweep", "window=1,-1"), "--sweep window=-1: paper: estimators[1].window: found -1"),
        (("--sweep", "windw=1,2"), "windw: unknown key"),
        (("--sweep", "noise=0,5,0,7"), "write decimals with a point"),
        (("--sweep", "lam=1", "--sweep", "λ=2"), "lam is swept twice"),
        (("--sweep", "seed=1,2"), "--seed and --runs"),
        (("--runs", 2_000_000), "takes 1,000,000 runs"),
        (("--scheduler", "nonsense://x"), "it should be like tcp://HOST:8786"),
    ],
)
def test_bad_input_stores_nothing(shell, arguments, message):
    assert message in shell.refuse("campaign", "paper", *arguments)
    assert not list(shell.folder.iterdir())
