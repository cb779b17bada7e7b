"""Adds true frequencies, machines, deadbands, clients, and true and learned branch parameters.

It changes no row. In `detection`, a wrong parameter explains an alarm on its branch or the model.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from store.migrations.versions import gridloop_0005
from store.migrations.versions.gridloop_0004 import EXPLAINED

revision = "gridloop_0006"
down_revision = "gridloop_0005"

INT, BIG, REAL, TEXT = sa.Integer, sa.BigInteger, sa.Double, sa.Text

# By table: the columns of its primary key, then the others.
TABLES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "true_frequencies": (
        {"run_id": INT, "step": INT, "bus": BIG},
        {"frequency_hz": REAL, "rocof_hz_s": REAL},
    ),
    "machines": (
        {"run_id": INT, "generator": INT},
        {"bus": BIG, "models": TEXT, "rating_mva": REAL, "inertia_s": REAL, "typical": INT},
    ),
    "machine_states": (
        {"run_id": INT, "step": INT, "generator": INT},
        dict.fromkeys(("angle_deg", "speed_pu", "p_mech_mw", "field_pu"), REAL),
    ),
    "clients": ({"run_id": INT, "host": TEXT, "protocol": TEXT, "time_s": REAL}, {"polling": INT}),
    "deadbands": ({"run_id": INT, "meter": TEXT}, {"deadband": REAL}),
    "model_errors": ({"run_id": INT, "branch": INT, "parameter": TEXT}, {"factor": REAL}),
    "learned_branches": (
        {"run_id": INT, "estimator": TEXT, "branch": INT, "parameter": TEXT, "step": INT},
        {"factor": REAL},
    ),
}

WRONG_MODEL = """EXISTS (SELECT 1 FROM model_errors w WHERE w.run_id = a.run_id
    AND (a.kind = 'model' OR a.kind = 'parameter' AND a.target = 'branch' || w.branch
         OR a.kind = 'suspect' AND substr(a.target, 1, 6) = 'branch'))"""
VIEWS = {
    "detection": gridloop_0005.VIEWS["detection"]
    .replace(f"NOT {EXPLAINED}", f"NOT {EXPLAINED} AND NOT {WRONG_MODEL}")
    .replace("m.quality = 'good'", "m.quality IN ('good', 'held')")
}


def upgrade() -> None:
    for name, (key, others) in TABLES.items():
        columns = [
            sa.Column(column, kind, primary_key=column in key, autoincrement=False)
            for column, kind in (key | others).items()
        ]
        op.create_table(name, *columns, sqlite_with_rowid=False)
    replace = op.get_bind().dialect.name == "postgresql"  # where users' views may depend on ours
    for name, query in VIEWS.items():
        if not replace:
            op.execute(f"DROP VIEW {name}")
        op.execute(f"CREATE {'OR REPLACE' * replace} VIEW {name} AS {query}")
