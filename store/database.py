"""Opens a database by path or URL, and turns its failures into plain messages."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from grid.errors import InputError, located
from store import postgres, sqlite
from store.errors import StoreError
from store.versions import REVISIONS, migrate, read_revision

LOCK_WAIT_S = 10.0
_HINTS = {  # by a part of the driver's message
    "locked": f"another program held it for over {LOCK_WAIT_S:g} s; end that transaction",
    "lock timeout": "another program held it for longer than lock_timeout; end that transaction",
    "password": "give it in the URL, in PGPASSWORD or in ~/.pgpass",
    "full": "free some disk space",
    "not a database": "choose another --db",
    "readonly": "make it and its folder writable, or choose another --db",
    "unable to open": "make it and its folder writable, or choose another --db",
}


class Database:
    """A SQLite or PostgreSQL database, migrated to this release's schema when it is opened.

    With `create`, it is made if absent and must be writable. Without, it must exist.
    """

    def __init__(self, target: str | Path, create: bool = False) -> None:
        self._server = postgres.Server.at(str(target))
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self.label = self._server.label if self._server else sqlite.file_of(str(target))
        with located(self.label):
            if self._server is None:
                self.engine = sqlite.open_engine(self.label, create, LOCK_WAIT_S)
            else:
                self.engine = self._server.open_engine(LOCK_WAIT_S)
            try:
                self._prepare(create)
            except DBAPIError as error:
                self.close()
                raise InputError(self._describe(error)) from None
            except BaseException:
                self.close()
                raise

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.engine.dispose()
        if self._scratch is not None:
            self._scratch.cleanup()

    @property
    def may_materialize(self) -> bool:
        """Whether it may materialise a WITH table. Only then does it accept NOT MATERIALIZED."""
        return self._server is not None or sqlite.may_materialize()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent view. It never holds up a writer."""
        with self._explained(), self.engine.connect() as connection:
            if self._server is not None:
                connection.execution_options(isolation_level="REPEATABLE READ")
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
            cause = f"{self.label}: {self._describe(error)}. What was committed before is kept"
            raise StoreError(cause) from None

    def _prepare(self, create: bool) -> None:
        with self.engine.connect() as connection:
            revision = read_revision(connection)
        if revision is None and not create:
            raise InputError("this database is empty; `gridloop run paper` makes a first run")
        if create and self._server is None:
            sqlite.use_write_ahead_log(self.engine, LOCK_WAIT_S)
        if not create and revision == REVISIONS[-1]:
            return
        try:
            with self._write_transaction() as connection:
                if revision != REVISIONS[-1]:
                    exclusively(connection)
                    migrate(connection)
                # Changes nothing, but fails now if writing would fail later.
                connection.execute(sa.text("UPDATE runs SET status = status WHERE run_id < 0"))
        except DBAPIError as error:
            if create or self._server or self._scratch or "readonly" not in str(error.orig):
                raise
            self._migrate_a_copy()

    def _migrate_a_copy(self) -> None:
        """Reads a read-only file of an older schema through a migrated, temporary copy."""
        self._scratch = tempfile.TemporaryDirectory(prefix="gridloop-")
        sqlite.copy(self.engine, file := Path(self._scratch.name, "copy.db"))
        self.engine.dispose()
        self.engine = sqlite.open_engine(str(file), False, LOCK_WAIT_S)
        self._prepare(create=False)

    def _describe(self, error: DBAPIError) -> str:
        cause = str(error.orig).strip().splitlines()[0]
        if self._server is not None:
            cause = self._server.without_password(cause)
        return cause + next((f"; {hint}" for sign, hint in _HINTS.items() if sign in cause), "")


def exclusively(connection: sa.Connection) -> None:
    """Makes this write transaction wait for others that ask the same. SQLite's always do."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SELECT pg_advisory_xact_lock(hashtext('gridloop'))")
