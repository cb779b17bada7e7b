"""Tells our databases from other files, and brings ours up to this release's schema."""

from pathlib import Path

import sqlalchemy as sa

from grid.errors import InputError

MIGRATIONS = Path(__file__).parent / "migrations"
REVISIONS = sorted(path.stem for path in (MIGRATIONS / "versions").glob("gridloop_*.py"))


def read_revision(connection: sa.Connection) -> str | None:
    """None for an empty database. Refuses, having written nothing, one that we cannot use."""
    inspector = sa.inspect(connection)
    names = {*inspector.get_table_names(), *inspector.get_view_names()}
    if not names:
        return None
    if not names >= {"alembic_version", "runs", "truth", "solves"}:
        raise InputError("it holds tables, but is not a gridloop database; choose another --db")
    revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if revision not in REVISIONS:
        raise InputError(
            f"its schema version {revision} is from a newer gridloop than this one, which knows "
            f"up to {REVISIONS[-1]}; upgrade gridloop or choose another --db"
        )
    return revision


def migrate(connection: sa.Connection) -> None:
    """Within the caller's write transaction, so a second process waits and then finds it done."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
