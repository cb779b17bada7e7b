"""What other machines have: an older SQLite, and Windows paths."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest
import sqlalchemy as sa

from grid.errors import InputError
from gridloop.loop.recording import describe_fully
from scenarios.setup import load_setup
from store.database import Database
from store.rows import Rows, insert
from store.runs import begin_run, find_run
from store.scores import RunScores
from store.span import Span
from store.sqlite import uri_of

AFTER_3_26 = r"RETURNING|MATERIALIZED|FILTER ?\(|NULLS (FIRST|LAST)|(RIGHT|FULL) JOIN|\bIIF\(|->"


def pretend(monkeypatch, *version):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    monkeypatch.setattr(sqlite3, "sqlite_version", ".".join(map(str, version)))


def test_too_old_a_version_is_named(tmp_path, monkeypatch):
    pretend(monkeypatch, 3, 22, 0)
    with pytest.raises(InputError, match=r"has SQLite 3\.22\.0, and gridloop needs 3\.26 or newer"):
        Database(tmp_path / "x.db", create=True)
    assert list(tmp_path.iterdir()) == []


def test_the_oldest_version_gets_only_what_it_can_take(tmp_path, monkeypatch):
    pretend(monkeypatch, 3, 26, 0)
    statements = []

    def restrict(connection):
        connection.connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
        connection.connection.set_trace_callback(statements.append)

    with Database(tmp_path / "x.db", create=True) as database:
        sa.event.listen(database.engine, "engine_connect", restrict)
        with database.writing() as connection:
            setup = load_setup("paper")
            runs = [begin_run(connection, describe_fully(setup, n), "simulator") for n in (9, 8)]
            insert(connection, [Rows("scans", {"step": [*range(2000)], "skipped": 1})], run_id=2)
        summary = RunScores(database, find_run(database, 2), Span(500)).summary()
    assert (runs, summary["skipped_steps"]) == ([1, 2], 1500)
    assert statements and not re.search(AFTER_3_26, "\n".join(statements), re.I)


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\my runs.db"), "file:////server/share/my%20runs.db"),
        (PureWindowsPath(r"C:\Users\Zoë\100%#.db"), "file:///C:/Users/Zo%C3%AB/100%25%23.db"),
        (PurePosixPath("/data/a\\b?.db"), "file:///data/a%5Cb%3F.db"),
    ],
)
def test_uris(path, uri):
    assert uri_of(path) == uri


def test_sqlite_opens_the_uri_of_a_share(tmp_path):
    """Here a path that begins with two slashes is a local one."""
    share = PureWindowsPath(f"/{tmp_path}/x.db")
    assert share.drive.startswith("\\\\")
    with closing(sqlite3.connect(uri_of(share), uri=True)) as connection:
        (_, _, file), *_ = connection.execute("PRAGMA database_list")
    assert Path(file).samefile(tmp_path / "x.db")
