"""Users' estimators in their own processes, well behaved or not."""

import json
import shutil
import sys

import psutil
import pytest

from tests.commands import ROOT, wait_for
from tests.servers import dask_cluster

WRAPPER = """
import os, sys, time, numpy as np, gridloop
class Mine:
    def __init__(self, case, meters, base="wls", **options):
        self.case, self.inner = case, gridloop.make_estimator(base, case, meters, **options)
    def update(self, scan):
        result = self.inner.update(scan)
        v = result.voltage
        {body}
        return result
"""
BIAS = 'faults=[{kind="bias", meters=["p_bus4"], start=3, sigmas=15}]'


def wrapper(shell, body="pass", name="mine.py"):
    return shell.write(name, WRAPPER.format(body=body))


def choose(*estimators):
    return "--set", f"estimators=[{', '.join(estimators)}]"


def scores(done):
    return {row["estimator"]: row for row in json.loads(done.stdout)["scores"]}


def rows_of(shell, table, estimator, columns):
    return shell.sql(f"SELECT {columns} FROM {table} WHERE estimator = ?", estimator)


@pytest.mark.parametrize("method", ["wls", "sdr-mhe"])
def test_a_wrapped_method_stores_exactly_what_the_method_does(shell, method):
    wrapper(shell)
    ours = f'{{method="{method}", name="ours", error_bars=true}}'
    theirs = f'{{plugin="mine.py:Mine", base="{method}", error_bars=true}}'
    trip = 'events=[{step=6, action="trip", branch=3}]'
    shell.run("run", "ieee14", "--steps", 12, *choose(ours, theirs), "--set", BIAS, "--set", trip)
    for table, columns in {
        "scores": "rmse",
        "estimates": "step, bus, v_re, v_im",
        "smoothed": "step, bus, v_re, v_im",
        "alarms": "step, target, kind, rejected, sigmas",
        "error_bars": "step, bus, round(sigma_vm, 12), round(sigma_va, 12)",
    }.items():
        expected = rows_of(shell, table, "ours", columns)
        assert rows_of(shell, table, "Mine", columns) == expected
        assert expected or (method == "wls" and table in ("smoothed", "alarms"))
    assert set(rows_of(shell, "solves", "Mine", "path")) == {("plugin/Mine",)}


@pytest.mark.parametrize(
    ("body", "reasons", "words"),
    [
        ("1 / 0", ["solver-failed"], ("ZeroDivisionError", 'mine.py", line 9, in update')),
        ("sys.exit(3)", ["solver-failed"], ("sys.exit(3)", "line 9")),
        ("return v[:-1]", ["wrong-reply"], ("13 voltages for 14 buses",)),
        ("return None", ["solver-failed"], ("returned NoneType",)),
        ("return v * np.nan", ["non-finite"], ("not all finite",)),
        ("print('last words'); os._exit(7)", ["exited"] * 4, ("status 7", "last words")),
        ("time.sleep(999)", ["deadline"] * 4, ("no reply within 2 s", "line 9")),
    ],
)
def test_a_failure_is_named_and_the_run_goes_on(shell, body, reasons, words):
    wrapper(shell, f"if scan.step == 2: {body}")
    plugin = '{plugin="mine.py:Mine", deadline_s=2}'
    done = shell.run("run", "ieee14", "--steps", 6, *choose(plugin), "--json")
    assert all(word in done.stderr for word in words), done.stderr
    stood_in = shell.sql("SELECT step, reason FROM solves WHERE path = 'ekf'")
    assert stood_in == list(enumerate(reasons, 2))
    assert scores(done)["Mine"]["fallback_share"] == pytest.approx(len(reasons) / 6)


def test_a_hang_stalls_no_campaign_and_leaves_no_process(shell):
    wrapper(shell, "open(f'{os.getpid()}.pid', 'w'); time.sleep(999 * (scan.step == 1))")
    plugin = '{plugin="mine.py:Mine", deadline_s=0.5}'
    done = shell.run("campaign", "ieee14", "--runs", 2, "--steps", 4, *choose(plugin), "--json")
    assert scores(done)["Mine"]["fallback_share"] == 0.75
    pids = [int(file.stem) for file in shell.folder.glob("*.pid")]
    assert len(pids) == 2
    wait_for(lambda: not any(map(psutil.pid_exists, pids)))


def test_the_fallbacks_work_is_nobodys_score(shell):
    wrapper(shell, "return v * np.nan")
    both = choose('"wls"', '{plugin="mine.py:Mine"}')
    done = shell.run("campaign", "ieee14", "--runs", 2, "--steps", 4, *both, "--json")
    mine = scores(done)["Mine"]
    assert (mine["rmse"], mine["fallback_share"]) == (None, 1)
    assert json.loads(done.stdout)["comparisons"] == []
    for view in ("scores", "step_scores", "campaign_scores"):
        assert shell.sql(f"SELECT DISTINCT estimator FROM {view}") == [("wls",)]
    assert "no estimate of its own" in shell.run("score", 1).stdout
    shell.run("report", "--campaign", 1)
    assert "no estimate of its own" in (shell.folder / "report.html").read_text()


def test_an_interval_stops_at_zero(shell):
    wrapper(shell, "return v * (1 + (scan.values[0] * 1e5 % 1) ** 4)")
    plugin = choose('{plugin="mine.py:Mine"}')
    mine = scores(shell.run("campaign", "ieee14", "--runs", 2, "--steps", 1, *plugin, "--json"))[
        "Mine"
    ]
    assert mine["high"] > 2 * mine["rmse"]
    assert mine["low"] == 0


def test_a_plugin_that_edits_its_case_changes_nobody_elses(shell):
    wrapper(shell, "z = self.case.branches.impedance; z.flags.writeable = True; z *= 2")
    command = "campaign", "ieee14", "--runs", 1, "--steps", 4, "--set", "dynamics={model='loads'}"
    shell.run(*command, *choose('"wls"'))
    shell.run(*command, *choose('{plugin="mine.py:Mine"}', '"wls"'))
    assert shell.sql("SELECT * FROM solves WHERE reason IS NOT NULL") == []
    for source in ("truth WHERE", "estimates WHERE estimator = 'wls' AND"):
        query = f"SELECT step, bus, v_re, v_im FROM {source} run_id = ?"
        assert shell.sql(query, 1) == shell.sql(query, 2)


def test_only_a_told_plugin_learns_the_dynamics(shell):
    wrapper(shell)
    told, untold = (
        f'{{plugin="mine.py:Mine", name="{name}", base="ekf", told={told}}}'
        for name, told in (("told", "true"), ("untold", "false"))
    )
    found = scores(
        shell.run("run", "ieee14", "--steps", 9, *choose('"ekf"', told, untold), "--json")
    )
    assert found["told"]["rmse"] == pytest.approx(found["ekf"]["rmse"], rel=1e-12)
    assert found["untold"]["rmse"] != pytest.approx(found["ekf"]["rmse"], rel=1e-3)


def test_a_dict_with_some_results_and_a_helper_named_like_a_library(shell):
    shell.write("wave.py", "SIGMA = 1")
    some = "voltage=v, sigma_vm=[wave.SIGMA] * 14, smoothed=[dict(step=scan.step, voltage=v)]"
    wrapper(shell, f"import wave; return dict({some})")
    done = shell.run("run", "ieee14", "--steps", 3, *choose('{plugin="mine.py:Mine"}'), "--json")
    mine = scores(done)["Mine"]
    assert (mine["fallback_share"], mine["vm_coverage"], mine.get("va_coverage")) == (0, 1, None)
    assert mine["smoothed_rmse"] == mine["rmse"]


def two_folders(shell):
    """Each has a module `helper`, and the second one's is in turn made of a package."""
    for folder, helper in (("a", "GAIN = 1.0"), ("b", "from parts.gain import GAIN")):
        (shell.folder / folder).mkdir()
        shell.write(f"{folder}/helper.py", helper)
        wrapper(shell, "import helper; return v * helper.GAIN", f"{folder}/mine.py")
    (shell.folder / "b/parts").mkdir()
    shell.write("b/parts/gain.py", "GAIN = 1.5")
    plugins = (f'{{plugin="{name}/mine.py:Mine", name="{name}"}}' for name in "ab")
    return "campaign", "ieee14", "--runs", 2, "--steps", 3, *choose(*plugins), "--json"


def test_helper_modules_are_each_plugins_own_and_part_of_the_campaign(shell):
    command = two_folders(shell)
    first = scores(shell.run(*command))
    assert first["a"]["rmse"] < 0.01
    assert first["b"]["rmse"] == pytest.approx(0.52, abs=0.01)
    shell.write("b/unused.py", "")
    assert scores(shell.run(*command)) == first
    shell.write("b/parts/gain.py", "GAIN = 1.0")
    assert scores(shell.run(*command))["b"]["rmse"] == first["a"]["rmse"]
    assert shell.one("SELECT count(*) FROM campaigns") == 2


def test_helper_modules_travel_to_a_cluster(shell):
    with dask_cluster(shell.folder / "elsewhere") as (address, _, _):
        process = shell.start(*two_folders(shell), "--scheduler", address)
        assert "2 runs" in process.stderr.readline()
        for folder in "ab":
            shutil.rmtree(shell.folder / folder)
        output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    assert json.loads(output)["scores"][1]["rmse"] == pytest.approx(0.52, abs=0.01)


def test_failed_runs_are_repeated_only_on_request(shell):
    shell.write("mine.py", f"open({str(shell.folder / 'licence')!r})\n{WRAPPER.format(body='')}")
    command = "campaign", "ieee14", "--runs", 2, "--steps", 2, *choose('{plugin="mine.py:Mine"}')
    assert "FileNotFoundError" in shell.run(*command, status=1).stdout
    shell.write("licence", "")
    shell.run(*command, status=1)
    shell.run(*command, "--retry")
    assert shell.sql("SELECT seed, status FROM runs ORDER BY 1") == [(0, "done"), (1, "done")]


def test_the_octave_example_in_a_run_and_a_campaign(shell):
    example = ROOT / "examples/octave/octave.toml"
    phasor = "--set", "meters.+={kinds=['va', 'im', 'ia'], buses=[2], sigma=0.01}"
    for command in (("run", example), ("campaign", example, "--runs", 2, *phasor)):
        found = scores(shell.run(*command, "--json"))
        assert found["octave"]["fallback_share"] == 0
        assert found["octave"]["rmse"] == pytest.approx(found["wls"]["rmse"], rel=1e-4)
        assert 0.8 < found["octave"]["vm_coverage"] <= 1
    shell.run("run", example, "--set", "loss=0.3")
    made_by = set(rows_of(shell, "solves", "octave", "path, reason"))
    assert made_by == {("command/octave", None), ("ekf", "unobservable")}


SCRIPT = """
import json, sys
from reply import REPLY
print("a banner, as MATLAB prints one")
start = json.loads(input())
print('{"ready": true}', flush=True)
for line in sys.stdin:
    flat = {"vm": start["buses"]["vm"], "va": start["buses"]["va"]}
    print(json.dumps(flat | REPLY), flush=True)
"""


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ({"alarms": {"target": "p_bus4", "sigmas": 9}}, None),
        ({"alarms": [{"target": "p_bus44"}]}, "an alarm names no meter: 'p_bus44'"),
        ({"step": 9}, "it answered step 9"),
        ({"vm": "high"}, "its vm is 'high'"),
        ({"error": "no licence"}, "no licence"),
    ],
)
def test_any_program_can_speak_the_protocol(shell, reply, words):
    shell.write("script.py", SCRIPT)
    shell.write("reply.py", f"REPLY = {reply}")
    command = f'{{name="script", command=[{json.dumps(sys.executable)}, "script.py"]}}'
    done = shell.run("campaign", "ieee14", "--runs", 1, "--steps", 2, *choose(command), "--json")
    assert scores(done)["script"]["fallback_share"] == bool(words)
    if words:
        assert words in shell.one("SELECT message FROM warnings")
    else:
        assert shell.sql("SELECT target, rejected FROM alarms") == [("p_bus4", 1)] * 2


def test_a_program_that_cannot_start(shell):
    absent = choose('{name="x", command=["no-such-program"]}')
    assert "found no program 'no-such-program'" in shell.refuse("check", "ieee14", *absent)
    dying = choose('{name="x", command=["sh", "-c", "echo no licence >&2; exit 4"]}')
    errors = shell.run("run", "ieee14", *dying, status=2).stderr
    assert "cannot start x: its process exited with status 4" in errors
    assert "no licence" in errors.splitlines()[-1]


def test_a_diverged_estimate_leaves_json_and_postgresql_readable(shell, postgres):
    wrapper(shell, "return v * 1e200")
    url, both = postgres.new_database(), choose('"wls"', '{plugin="mine.py:Mine"}')
    for command in (("run", "ieee14"), ("campaign", "ieee14", "--runs", 2)):
        printed = shell.run(*command, "--steps", 3, *both, "--json", "--db", url).stdout
        result = json.loads(printed, parse_constant=pytest.fail)
        assert [row["rmse"] > 1e40 for row in result["scores"]] == [False, True]
        shell.run("report", "--db", url)
    assert all(row["low"] >= 0 for row in result["scores"])
    for (view,) in postgres.sql(url, "SELECT viewname FROM pg_views WHERE schemaname = 'public'"):
        postgres.sql(url, f"SELECT * FROM {view}")
    assert postgres.sql(url, "SELECT max(rmse) FROM scores") == [(pytest.approx(1e50),)]
