import json
import sqlite3

import psycopg
import pytest

from tests.commands import wait_for
from tests.servers import dask_cluster

PLUGIN = """
import time
class Slow:
    def __init__(self, case, meters):
        self.v = case.buses.voltage
        time.sleep(0.3)
    def update(self, scan):
        return self.v * (1 + scan.values[0] / 100)
"""
SCENARIO = """
case = "case14"
steps = 8
estimators = ["sdr-mhe", {plugin = "slow.py:Slow"}]
dynamics = {model = "loads", profiles = "load.csv"}
meters = [{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}]
"""
COMMAND = "campaign", "mine.toml", "--runs", 8, "--sweep", "window=1,2", "--json"


def write_files(shell):
    files = {"slow.py": PLUGIN, "mine.toml": SCENARIO, "load.csv": "step,all\n0,1\n10,1.05\n"}
    return [shell.folder / shell.write(name, text) for name, text in files.items()]


def scores(output):
    result = json.loads(output)
    assert (result["done"], result["failed"]) == (16, [])
    return [row[key] for row in result["scores"] for key in ("rmse", "low", "worst_rmse")]


def count_runs(query):
    try:
        return query("SELECT count(*) FROM runs")[0][0]
    except (sqlite3.OperationalError, psycopg.errors.UndefinedTable):
        return 0


def test_the_same_scores_though_a_worker_is_killed(shell, postgres):
    files = write_files(shell)
    expected = pytest.approx(scores(shell.run(*COMMAND, "--db", "local.db").stdout), rel=1e-12)
    db, query = postgres.new_database(), lambda sql: postgres.sql(db, sql)
    with dask_cluster(shell.folder / "elsewhere") as (address, _, workers):
        process = shell.start(*COMMAND, "--db", db, "--scheduler", address)
        assert "16 runs" in process.stderr.readline()
        for file in files:  # the workers must do without them
            file.unlink()
        wait_for(lambda: count_runs(query) >= 3)
        workers[0].kill()
        assert count_runs(query) < 14
        output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    assert scores(output) == expected
    assert count_runs(query) == 16


def test_a_lost_scheduler_fails_the_command_and_no_run(shell):
    write_files(shell)
    with dask_cluster(shell.folder / "elsewhere") as (address, scheduler, _):
        process = shell.start(*COMMAND, "--scheduler", address)
        wait_for(lambda: count_runs(shell.sql) >= 1)
        scheduler.kill()
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert "the same command resumes" in errors.splitlines()[-1]
    assert len(errors.splitlines()) == 2, errors
    assert "no Dask scheduler answered" in shell.refuse(*COMMAND, "--scheduler", address)
    scores(shell.run(*COMMAND).stdout)
