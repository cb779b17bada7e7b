"""The manual's examples, run as they are printed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from gridloop.cli import app
from scenarios.files import shipped_names
from tests.commands import ROOT, blocks, free_port, table, wait_for


def type_in(shell, *scripts):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    inside = {"cwd": shell.folder, "env": os.environ | {"PATH": path}, "text": True}
    return "".join(subprocess.check_output(["sh", "-ec", script], **inside) for script in scripts)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("bad-data", "campaigns", "cases", "reports", "scores")),
        *(f"docs/{name}.md" for name in ("machines", "model-errors", "telecontrol")),
    ],
)
def test_a_pages_commands(shell, page):
    assert type_in(shell, *blocks(page, "sh"))


def test_the_tutorial(shell):
    page = "docs/tutorial.md"
    commands, (shown,) = blocks(page, "sh"), blocks(page, "text")
    shell.write("my_grid.m", blocks(page, "matlab")[0])
    printed = type_in(shell, *commands[:3])
    assert all(line[:24] in printed for line in shown.splitlines())
    with (shell.folder / "mine.toml").open("a") as scenario:
        scenario.write(blocks(page, "toml")[0])
    assert re.search(r"p_branch2_from +meter +sdr-mhe +6 +14 +19", type_in(shell, *commands[3:]))
    rmse = dict(shell.sql("SELECT estimator, rmse FROM scores WHERE run_id = 13"))
    assert 5 * rmse["sdr-mhe"] < min(rmse["wls"], rmse["ekf"])
    assert (shell.folder / "figures/sweep.svg").exists()


def test_from_a_log_to_a_report(shell):
    for name, text in zip(("log.csv", "tags.csv"), blocks("docs/logs.md", "csv"), strict=False):
        shell.write(name, text)
    type_in(shell, blocks("docs/logs.md", "sh")[0])
    last = table((shell.folder / "voltages.csv").read_text())[-1]
    assert (float(last["vm_pu"]), last["time"]) == (
        pytest.approx(1.0044, abs=0.004),
        "2024-03-12 21:00:08Z",
    )
    assert len(table((shell.folder / "flows.csv").read_text())) == 33
    assert shell.sql("SELECT * FROM alarms", db="day.db") == []
    assert "Most loaded branches" in (shell.folder / "report.html").read_text()


def test_the_path_for_equipment(shell):
    script = "".join(blocks("docs/testing-equipment.md", "sh")).replace("5020", str(free_port()))
    printed = type_in(shell, script)
    assert "trip branch7" in printed and "observable:" in printed
    assert table((shell.folder / "estimates.csv").read_text())


def test_the_path_for_logs(shell):
    type_in(shell, "".join(blocks("docs/estimating-from-logs.md", "sh")))
    assert {row["target"] for row in table((shell.folder / "alarms.csv").read_text())} == {"L14.P"}
    assert "The worst meter is L14.P" in (shell.folder / "report.html").read_text()


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for file, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
                assert heading in anchors, (page, file, heading)


def test_commands_and_python(shell):
    (script,), (plugin,) = (
        blocks(f"docs/{page}.md", "python") for page in ("estimators", "plugins")
    )
    shell.write("my_filter.py", plugin)
    type_in(shell, blocks("docs/logs.md", "sh")[1], *blocks("docs/plugins.md", "sh"))
    scores = dict(shell.sql("SELECT estimator, rmse FROM scores WHERE run_id = 2"))
    assert scores["Smoothed"] < scores["wls"]
    shell.write("grid.py", "raise SystemExit('a file of the user was imported')")
    assert "sdr-mhe/" in type_in(shell, f"python {shell.write('mine.py', script)}")


def test_example_files(shell):
    shell.run("run", shell.write("example.toml", blocks("docs/scenarios.md", "toml")[0]))
    assert shell.sql("SELECT step, branch, closed FROM switching") == [(20, 3, 0)]
    solved = shell.run("solve", "case6ww", shell.write("m.csv", blocks("docs/logs.md", "csv")[2]))
    assert "unobserved in some step" in solved.stderr
    shell.write("lab-points.csv", blocks("docs/devices.md", "csv")[0])
    shell.write("lab.toml", blocks("docs/devices.md", "toml")[0])
    assert "6 meters" in shell.run("check", "lab.toml", "--set", "case=case6ww", status=2).stdout
    shell.write("rtu.csv", blocks("docs/telecontrol.md", "csv")[0])
    shell.write("rtu.toml", blocks("docs/telecontrol.md", "toml")[1])
    assert "3 meters" in shell.run("check", "rtu.toml", status=2).stdout


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_scenarios_run(shell, name):
    shell.run("run", name, "--steps", 4, "--clock", "lockstep")
    assert shell.one("SELECT rmse FROM scores WHERE estimator = 'sdr-mhe'") < 0.02


def test_commands_that_need_other_machines_at_least_parse():
    commands = get_command(app).commands
    pages = [page.relative_to(ROOT) for page in ROOT.glob("docs/*.md")]
    lines = [line for page in pages for text in blocks(page, "text") for line in text.splitlines()]
    typed = [
        shlex.split(line.split(">")[0], comments=True)
        for line in lines
        if line.startswith("gridloop ")
    ]
    assert len(typed) > 5
    for _, name, *arguments in typed:
        commands[name].make_context(name, arguments)


def test_a_master_reads_and_a_controller_trips(shell):
    reading, _, tripping = (text.splitlines() for text in blocks("docs/equipment.md", "text")[:3])
    type_in(shell, reading[0])
    shell.write("plant.toml", blocks("docs/equipment.md", "toml")[1])
    shell.write("map.csv", blocks("docs/equipment.md", "csv")[0].replace("5020", ""))
    mapped = blocks("docs/equipment.md", "text")[4].splitlines()
    for (serve, ask), answer in (
        (reading[1:], "[8]:"),
        (mapped, "[103]:"),
        (tripping, "Written 1"),
    ):
        _, port = shell.serve(*serve.split()[1:], "--port", 0)
        wait_for(
            lambda: shell.one(
                "SELECT count(*) FROM ticks WHERE run_id = (SELECT max(run_id) FROM runs)"
            )
        )
        assert answer in type_in(shell, ask.replace("-p 5020", f"-1 -p {port}"))
    wait_for(lambda: shell.sql("SELECT action, target FROM events") == [("trip", "branch1")])
