"""Adds each run's network, and what the run of a log needs. It changes no row."""

import importlib
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "gridloop_0004"
down_revision = "gridloop_0003"

INT, BIG, REAL, TEXT = sa.Integer, sa.BigInteger, sa.Double, sa.Text

# By table: the columns of its primary key, then the others.
TABLES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "models": ({"run_id": INT}, {"model_hash": TEXT, "base_mva": REAL}),
    "meter_residuals": (
        {"run_id": INT, "estimator": TEXT, "meter": TEXT},
        {"scans": INT, "mean": REAL, "rms_sigmas": REAL},
    ),
    "model_buses": (
        {"model_hash": TEXT, "bus": BIG},
        {"position": INT, "name": TEXT, "type": INT, "base_kv": REAL, "joined_to": BIG}
        | {"injects": INT}
        | dict.fromkeys(("shunt_g", "shunt_b", "vm_min", "vm_max", "x", "y"), REAL),
    ),
    "model_branches": (
        {"model_hash": TEXT, "branch": INT},
        {"name": TEXT, "source_id": TEXT, "circuit": TEXT, "from_bus": BIG, "to_bus": BIG}
        | {"closed": INT, "rated_by_current": INT}
        | dict.fromkeys(("r", "x", "g", "b", "tap", "shift", "from_g", "from_b"), REAL)
        | dict.fromkeys(("to_g", "to_b", "from_rating", "to_rating"), REAL),
    ),
}


def upgrade() -> None:
    for name, (key, others) in TABLES.items():
        columns = [
            sa.Column(column, kind, primary_key=column in key, autoincrement=False)
            for column, kind in (key | others).items()
        ]
        op.create_table(name, *columns, sqlite_with_rowid=False)
    # An alarm can be judged only where there is a truth. A log's steps have times, but none.
    earlier = importlib.import_module("store.migrations.versions.gridloop_0002").VIEWS["detection"]
    judged = "(SELECT run_id, step FROM ticks JOIN runs USING (run_id) WHERE clock != 'log') t"
    op.execute("DROP VIEW detection")
    op.execute(f"CREATE VIEW detection AS {earlier.replace('ticks t', judged)}")
