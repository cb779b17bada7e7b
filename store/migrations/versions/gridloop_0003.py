"""Adds what estimators have learned, their error bars and their warnings. It changes no row."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "gridloop_0003"
down_revision = "gridloop_0002"

INT, BIG, REAL, TEXT = sa.Integer, sa.BigInteger, sa.Double, sa.Text
STEP = {"run_id": INT, "estimator": TEXT, "step": INT}

# By table: the columns of its primary key, then the others.
TABLES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "learned": (STEP, {"model": TEXT, "sigma": REAL}),
    "learned_buses": (STEP | {"bus": BIG}, {"sigma": REAL}),
    "frequencies": (STEP | {"bus": BIG}, {"offset_hz": REAL}),
    "error_bars": (STEP | {"bus": BIG}, {"sigma_vm": REAL, "sigma_va": REAL}),
    "warnings": (STEP, {"message": TEXT}),
}


def upgrade() -> None:
    for name, (key, others) in TABLES.items():
        columns = [
            sa.Column(column, kind, primary_key=column in key, autoincrement=False)
            for column, kind in (key | others).items()
        ]
        op.create_table(name, *columns, sqlite_with_rowid=False)
