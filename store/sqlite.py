"""A database in a file."""

import math
import os
import re
import sqlite3
import time
from contextlib import closing
from pathlib import Path, PurePath
from urllib.parse import quote

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from grid.errors import InputError

_OLDEST = (3, 26)  # RHEL 8's, and the oldest that gridloop has been run with


def file_of(target: str) -> str:
    """The file that --db names. No error repeats the target, since it may hold a password."""
    if not re.search(r"^[\w+]{2,}://|password\s*=", target, re.I):
        return target
    if not (found := re.fullmatch(r"sqlite(?:\+pysqlite)?:///([^?]*)", target)):
        cause = "it should be a path, sqlite:///FILE or postgresql://USER@HOST/NAME"
        raise InputError(cause, "--db")
    return found[1]


def uri_of(path: PurePath) -> str:
    """`as_uri` makes the server of a Windows share the URI's host, which SQLite refuses."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def may_materialize() -> bool:
    return sqlite3.sqlite_version_info >= (3, 35)


def open_engine(file: str, create: bool, lock_wait_s: float) -> sa.Engine:
    if sqlite3.sqlite_version_info < _OLDEST:
        raise InputError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and gridloop needs "
            f"{_OLDEST[0]}.{_OLDEST[1]} or newer; use another Python, or PostgreSQL"
        )
    if file in ("", ":memory:"):
        raise InputError("two processes cannot share a database in memory; give a file")
    try:
        path = Path(file).expanduser().absolute()
    except RuntimeError:
        raise InputError("its ~ names no home folder; give the full path") from None
    try:
        _check_path(path, create)
    except OSError as error:
        raise InputError(f"cannot open the database: {error.strerror}") from None
    uri = uri_of(path)
    if not create and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
        uri += "?immutable=1"  # otherwise even a reader needs to make files beside it

    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(
            uri, uri=True, timeout=lock_wait_s, isolation_level=None, check_same_thread=False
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
        if options.get("writes"):
            _take_lock(connection, lock_wait_s)
        elif not options.get("bare"):
            connection.exec_driver_sql("BEGIN")

    engine = sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool)
    sa.event.listen(engine, "begin", begin)
    return engine


def _check_path(path: Path, create: bool) -> None:
    if path.is_dir():
        raise InputError("this is a folder; give a file, such as gridloop.db")
    if not create and not path.exists():
        raise InputError("no such database; give --db, or make a run first")
    if not path.parent.is_dir():
        raise InputError(f"cannot write the database: there is no folder {path.parent}")
    if path.exists() and path.stat().st_size == 1:  # SQLite takes this for empty, and overwrites
        raise InputError("file is not a database; choose another --db")


def _take_lock(connection: sa.Connection, lock_wait_s: float) -> None:
    """Polls for the write lock. SQLite's own wait backs off, and misses short gaps in its use."""
    driver, deadline = connection.connection, time.monotonic() + lock_wait_s
    driver.execute("PRAGMA busy_timeout = 1")
    try:
        while True:
            try:
                driver.execute("BEGIN IMMEDIATE")
                return
            except sqlite3.Error as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise DBAPIError(None, None, error) from None
    finally:
        driver.execute(f"PRAGMA busy_timeout = {1e3 * lock_wait_s:.0f}")


def use_write_ahead_log(engine: sa.Engine, lock_wait_s: float) -> None:
    """It lets readers and a writer work at once. SQLite does not wait to switch, so we do."""
    deadline = time.monotonic() + lock_wait_s
    while True:
        try:
            with engine.connect().execution_options(bare=True) as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            return
        except DBAPIError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def copy(engine: sa.Engine, file: Path) -> None:
    with closing(engine.raw_connection()) as source, closing(sqlite3.connect(file)) as target:
        source.backup(target)
