"""Opens a database by path or URL, and turns its failures into plain messages."""

import math
import os
import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from grid.errors import InputError, located
from store.errors import StoreError
from store.versions import REVISIONS, migrate, read_revision

LOCK_WAIT_S = 10.0
_MENDS = {
    "locked": f"another program held it for over {LOCK_WAIT_S:g} s; end that transaction",
    "full": "free some disk space",
    "not a database": "choose another --db",
    "readonly": "make it and its folder writable, or choose another --db",
    "unable to open": "make it and its folder writable, or choose another --db",
}


class Database:
    """With `create`, it is made if absent and must be writable. Without, it must exist."""

    def __init__(self, target: str | Path, create: bool = False) -> None:
        self.label = _file_of(str(target))
        with located(self.label):
            self.engine = _engine(self.label, create)
            try:
                self._prepare(create)
            except DBAPIError as error:
                self.close()
                raise InputError(_describe(error)) from None
            except BaseException:
                self.close()
                raise

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent view. It never holds up a writer."""
        with self._explained(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction: all of it is kept, or none."""
        with self._explained(), self._write_transaction() as connection:
            yield connection

    def query(self, sql: str, **parameters: object) -> list[dict[str, Any]]:
        with self.reading() as connection:
            return [dict(row) for row in connection.execute(sa.text(sql), parameters).mappings()]

    @contextmanager
    def _write_transaction(self) -> Iterator[sa.Connection]:
        with self.engine.connect().execution_options(writes=True) as connection, connection.begin():
            yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            cause = f"{self.label}: {_describe(error)}. What was committed before is kept"
            raise StoreError(cause) from None

    def _prepare(self, create: bool) -> None:
        with self.engine.connect() as connection:
            revision = read_revision(connection)
        if revision is None and not create:
            raise InputError("this database is empty; `gridloop run paper` makes a first run")
        if create:
            self._use_write_ahead_log()
        if create or revision != REVISIONS[-1]:
            with self._write_transaction() as connection:
                if revision != REVISIONS[-1]:
                    migrate(connection)
                # Changes nothing, but fails now if writing would fail later.
                connection.execute(sa.text("UPDATE runs SET status = status WHERE run_id < 0"))

    def _use_write_ahead_log(self) -> None:
        """It lets readers and a writer work at once. SQLite does not wait to switch, so we do."""
        deadline = time.monotonic() + LOCK_WAIT_S
        while True:
            try:
                with self.engine.connect().execution_options(bare=True) as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except DBAPIError as error:
                if "locked" not in str(error.orig) or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)


def _file_of(target: str) -> str:
    if not re.match(r"[\w+]{2,}://", target):
        return target
    if not (found := re.fullmatch(r"sqlite(?:\+pysqlite)?:///([^?]*)", target)):
        raise InputError("it should be a path, or a URL like sqlite:///gridloop.db", "--db")
    return found[1]


def _engine(file: str, create: bool) -> sa.Engine:
    if file in ("", ":memory:"):
        raise InputError("two processes cannot share a database in memory; give a file")
    path = Path(file).expanduser().absolute()
    if path.is_dir():
        raise InputError("this is a folder; give a file, such as gridloop.db")
    if not create and not path.exists():
        raise InputError("no such database; give --db, or make a run first")
    if not path.parent.is_dir():
        raise InputError(f"cannot write the database: there is no folder {path.parent}")
    if path.exists() and path.stat().st_size == 1:  # SQLite takes this for empty, and overwrites
        raise InputError("file is not a database; choose another --db")
    uri = path.as_uri()
    if not create and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
        uri += "?immutable=1"  # otherwise even a reader needs to make files beside it

    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(
            uri, uri=True, timeout=LOCK_WAIT_S, isolation_level=None, check_same_thread=False
        )
        connection.execute("PRAGMA synchronous = NORMAL")
        try:
            connection.execute("SELECT sqrt(1)")
        except sqlite3.OperationalError:  # built without its mathematical functions
            connection.create_function("sqrt", 1, lambda x: x and math.sqrt(x), deterministic=True)
        return connection

    def begin(connection: sa.Connection) -> None:
        # A writer takes the lock first: SQLite does not wait when a reader turns into one.
        options = connection.get_execution_options()
        if not options.get("bare"):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writes") else "BEGIN")

    engine = sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool)
    sa.event.listen(engine, "begin", begin)
    return engine


def _describe(error: DBAPIError) -> str:
    cause = str(error.orig).strip().splitlines()[0]
    return cause + next((f"; {mend}" for sign, mend in _MENDS.items() if sign in cause), "")
