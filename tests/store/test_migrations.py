"""Each .sql file here is the dump of a database that the release with that schema wrote."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from store import sqlite
from store.database import Database
from store.versions import REVISIONS


def restore(revision, path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name(f"{revision}.sql").read_text())


@pytest.fixture(params=REVISIONS[:-1])
def old(shell, request):
    restore(request.param, shell.folder / "gridloop.db")
    shell.recall = 0.0 if request.param == "gridloop_0001" else 1.0  # the first had no alarms
    return shell


def test_a_new_database_has_the_released_schema(tmp_path):
    """An edit to a released migration would never reach the databases that users have."""

    def schema(name):
        with Database(tmp_path / name, create=True) as database:
            objects = database.query("SELECT type, name, sql FROM sqlite_master ORDER BY name")
            views = [row["sql"] for row in objects if row["type"] == "view"]
            return views, [database.query(f"PRAGMA table_info({row['name']})") for row in objects]

    restore("gridloop_0005", tmp_path / "released.db")
    assert schema("new.db") == schema("released.db")


def test_an_earlier_release_opens_whole(old):
    names = [name for (name,) in old.sql("SELECT name FROM sqlite_master WHERE type != 'index'")]
    names.remove("alembic_version")
    before = {name: old.sql(f"SELECT * FROM {name}") for name in names}
    result = json.loads(old.run("score", "--json").stdout)
    assert result["scores"][0]["rmse"] == before["scores"][0][2]
    assert old.one("SELECT version_num FROM alembic_version") == REVISIONS[-1]
    assert {name: old.sql(f"SELECT * FROM {name}") for name in names} == before
    old.run("report")
    assert len(old.run("export", "--what", "flows").stdout.splitlines()) == 1 + 11 * len(
        before["solves"]
    )
    if "models" not in names:  # it was stored without its network
        assert "case9 is not its case" in old.refuse("export", "--what", "flows", "--case", "case9")


def test_a_released_campaign_opens_whole(shell):
    restore("gridloop_0002_campaign", shell.folder / "gridloop.db")
    names = [name for (name,) in shell.sql("SELECT name FROM sqlite_master WHERE type != 'index'")]
    before = {name: shell.sql(f"SELECT * FROM {name}") for name in names[1:]}
    summary = json.loads(shell.run("score", "--campaign", 1, "--json").stdout)
    assert {name: shell.sql(f"SELECT * FROM {name}") for name in names[1:]} == before
    stored = [row[-1] for row in before["campaign_scores"] if row[1] == 0 and row[-2] == "wls"]
    assert (summary["done"], summary["scores"][0]["rmse"]) == (4, pytest.approx(sum(stored) / 2))
    assert "run 6" in shell.run("run", "paper", "--steps", 3).stdout


def test_one_that_cannot_be_written_is_read_through_a_copy(old, monkeypatch):
    path = old.folder / "gridloop.db"
    before = path.read_bytes()
    monkeypatch.setattr(
        sqlite.os, "access", lambda folder, _: folder != old.folder
    )  # also for root
    with Database(path) as database:
        assert database.query("SELECT recall FROM detection") == [{"recall": old.recall}]
        assert database.query("SELECT * FROM packs") == []
    assert path.read_bytes() == before
