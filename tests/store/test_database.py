import sqlite3
from contextlib import closing

import pytest

from grid.errors import InputError
from store import database as module
from store.database import Database
from store.errors import StoreError
from store.rows import Rows, insert


def execute(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql).fetchall()


@pytest.mark.parametrize("kind", ["text", "foreign", "newer"])
def test_refused_untouched(tmp_path, kind):
    path = tmp_path / "x?#.db"
    if kind == "text":
        path.write_text("my notes\n" * 100)
    elif kind == "foreign":
        execute(path, "CREATE TABLE runs (id)")
    else:
        Database(path, create=True).close()
        execute(path, "UPDATE alembic_version SET version_num = 'gridloop_9999'")
    before = path.read_bytes()
    message = {
        "text": "not a database",
        "foreign": "not a gridloop database",
        "newer": "newer gridloop",
    }
    with pytest.raises(InputError, match=message[kind]):
        Database(path, create=True)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["~no such user.db", "x" * 300], ids=["tilde", "long"])
def test_an_impossible_file_name_is_bad_input(name):
    with pytest.raises(InputError):
        Database(name)


def tick(database, steps):
    with database.writing() as connection:
        insert(connection, [Rows("ticks", {"step": list(steps)})], run_id=1)


def test_locked_and_full_databases_keep_what_was_committed(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "LOCK_WAIT_S", 0.05)
    with Database(tmp_path / "x.db", create=True) as database:
        tick(database, [0])
        with closing(sqlite3.connect(tmp_path / "x.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(StoreError, match=r"x\.db: database is locked"):
                tick(database, [1])
        database.query("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="full; free some disk space"):
            tick(database, range(2, 50_000))
    assert execute(tmp_path / "x.db", "SELECT step FROM ticks") == [(0,)]
