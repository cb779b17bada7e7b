"""`import gridloop`, in a script and in a notebook."""

import subprocess
import sys
from importlib.metadata import version

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import gridloop
from tests.commands import blocks


def python(shell, text):
    command = [sys.executable, shell.write("script.py", text)]
    return subprocess.run(command, cwd=shell.folder, capture_output=True, text=True)


def test_the_manuals_walk_through_in_a_jupyter_kernel(shell):
    cells = [*blocks("docs/python.md", "python"), "print(sorted(run.scores), len(alarms) > 0)"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, resources={"metadata": {"path": shell.folder}}).execute()
    assert notebook.cells[-1].outputs[0].text == "['ekf', 'sdr-mhe', 'wls'] True\n"
    assert shell.sql("SELECT status FROM runs", db="study.db") == [("done",)] * 2


def test_a_script_needs_no_guard_and_gets_what_the_command_stores(shell):
    done = python(
        shell, 'import gridloop\ngridloop.run("ieee14", steps=5, seed=3, set={"noise.scale": 2})'
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    shell.run("run", "ieee14", "--steps", 5, "--seed", 3, "--set", "noise.scale=2")
    first, second = (
        gridloop.load_run(shell.folder / "gridloop.db", run_id) for run_id in (1, None)
    )
    assert (first.scores, second.run_id) == (second.scores, 2)
    assert first.readings.shape == (5, len(first.meters))
    assert first.scores["wls"] == pytest.approx(
        np.sqrt(np.mean(abs(first.estimates["wls"] - first.truth) ** 2))
    )
    assert len(first.table("truth")) == 5 * len(first.table("buses")) == 70
    with pytest.raises(gridloop.InputError, match="no table 'alarm'"):
        first.table("alarm")


def test_what_the_package_says_of_itself(shell):
    assert all(getattr(gridloop, name) for name in dir(gridloop))
    assert {"run", "load_run", "__version__"} <= set(dir(gridloop))
    assert gridloop.__version__ == version("gridloop")
    assert shell.run("--version").stdout == f"gridloop {version('gridloop')}\n"


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda case: gridloop.run(case), "scenario"),
        (lambda _: gridloop.run("ieee14", steps="12"), "steps"),
        (lambda _: gridloop.run("ieee14", set=["noise=2"]), "set"),
        (lambda _: gridloop.load_run(3), "db"),
        (lambda _: gridloop.read_case(14), "case"),
        (lambda _: gridloop.solve_power_flow("case14"), "case"),
        (lambda _: gridloop.make_estimator("wls", "case14", []), "case"),
        (lambda case: gridloop.make_estimator("wls", case, ["p_bus1"]), "meters"),
        (
            lambda case: gridloop.make_estimator("wls", case, [gridloop.Meter("vm", 1, 1)]).update(
                [1]
            ),
            "scan",
        ),
        (lambda _: gridloop.Meter("vm", "0.01", 1), "sigma"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, argument):
    with pytest.raises(TypeError, match=f"{argument}.* should be"):
        call(gridloop.read_case("case14"))


@pytest.mark.parametrize("name", ["grid", "estimator"])
@pytest.mark.parametrize("order", ["{}, gridloop", "gridloop, {}"])
def test_a_users_module_of_one_of_our_names_is_named(shell, name, order):
    shell.write(f"{name}.py", "MINE = 1")
    done = python(shell, f"import {order.format(name)}\ngridloop.make_estimator, {name}.MINE")
    assert f"your {shell.folder / name}.py collides with gridloop's own package" in done.stderr
