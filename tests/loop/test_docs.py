"""The manual's examples, run as they are printed."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from scenarios.files import shipped_names
from tests.commands import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def test_commands_and_python(shell):
    script, plugin = blocks("docs/estimators.md", "python")
    shell.write("my_filter.py", plugin)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    inside = {"cwd": shell.folder, "env": os.environ | {"PATH": path}, "text": True}
    for commands in (*blocks("docs/files.md", "sh"), *blocks("docs/estimators.md", "sh")):
        subprocess.run(["sh", "-ec", commands], check=True, **inside)
    scores = dict(shell.sql("SELECT estimator, rmse FROM scores WHERE run_id = 2"))
    assert scores["Smoothed"] < scores["wls"]
    shell.write("grid.py", "raise SystemExit('a file of the user was imported')")
    assert "sdr-mhe/" in subprocess.check_output(
        [sys.executable, shell.write("mine.py", script)], **inside
    )


def test_example_files(shell):
    shell.run("run", shell.write("example.toml", blocks("docs/scenarios.md", "toml")[0]))
    assert shell.sql("SELECT step, branch, closed FROM switching") == [(20, 3, 0)]
    solved = shell.run("solve", "case6ww", shell.write("m.csv", blocks("docs/files.md", "csv")[0]))
    assert "unobserved in some step" in solved.stderr
    shell.write("lab-points.csv", blocks("docs/equipment.md", "csv")[0])
    shell.write("lab.toml", blocks("docs/equipment.md", "toml")[1])
    assert "6 meters" in shell.run("check", "lab.toml", "--set", "case=case6ww", status=2).stdout


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_scenarios_run(shell, name):
    shell.run("run", name, "--steps", 4, "--clock", "lockstep")
    assert shell.one("SELECT rmse FROM scores WHERE estimator = 'sdr-mhe'") < 0.02
