"""Adds packed steps, corrections, and the scores of removed steps. It changes no row.

`scores` counts the removed steps too, and `detection` does without rows of truth and readings.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from store.migrations.versions.gridloop_0004 import (
    AGAINST_TRUTH,
    COORDINATED,
    ENTRANTS,
    EXPLAINED,
    FAULT_NOW,
    FIRST_ALARM,
    HAS_OWN_STEP,
    OWN,
    SQUARED,
)

revision = "gridloop_0005"
down_revision = "gridloop_0004"

INT, REAL, TEXT, BLOB = sa.Integer, sa.Double, sa.Text, sa.LargeBinary

# By table: the columns of its primary key, then the others.
TABLES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "storage": (
        {"run_id": INT},
        {"packed": INT, "form": TEXT, "behind": INT, "keep_steps": INT, "first_kept": INT},
    ),
    "packs": (
        {"run_id": INT, "kind": TEXT, "estimator": TEXT, "step": INT},
        {"codes": BLOB, "numbers": BLOB},
    ),
    "corrections": (
        {"run_id": INT, "estimator": TEXT, "step": INT},
        {"latency_ms": REAL, "change_pu": REAL},
    ),
    "past_scores": (
        {"run_id": INT, "estimator": TEXT, "first_step": INT, "figure": TEXT},
        {"last_step": INT, "total": REAL, "weight": REAL},
    ),
}

PAST = "FROM past_scores p WHERE p.run_id = e.run_id AND p.estimator = e.estimator AND p.figure"
SIMULATED = """(EXISTS (SELECT 1 FROM truth t WHERE t.run_id = a.run_id AND t.step = a.step)
    OR EXISTS (SELECT 1 FROM packs k WHERE k.run_id = a.run_id AND k.kind = 'truth'
               AND k.estimator = '' AND k.step = a.step)
    OR EXISTS (SELECT 1 FROM past_scores p WHERE p.run_id = a.run_id AND p.estimator = a.estimator
               AND p.figure = 'rmse' AND a.step BETWEEN p.first_step AND p.last_step))"""
# Where a step's readings are only packed, one counts as received if its device had no gap.
RECEIVED = """(EXISTS (
        SELECT 1 FROM measurements m WHERE m.run_id = f.run_id AND m.step = f.step
        AND m.meter = f.target AND m.quality = 'good')
    OR NOT EXISTS (SELECT 1 FROM measurements m WHERE m.run_id = f.run_id AND m.step = f.step)
    AND EXISTS (SELECT 1 FROM packs k WHERE k.run_id = f.run_id AND k.kind = 'measurements'
                AND k.estimator = '' AND k.step = f.step)
    AND NOT EXISTS (
        SELECT 1 FROM meters m JOIN gaps g ON g.run_id = m.run_id AND g.device = m.device
        WHERE m.run_id = f.run_id AND m.meter = f.target AND g.step = f.step))"""
# What an estimator received and should have rejected.
BAD = f"""
    FROM faults f JOIN solves s ON s.run_id = f.run_id AND s.step = f.step
    WHERE f.run_id = e.run_id AND s.estimator = e.estimator AND f.kind NOT IN {COORDINATED}
    AND (f.kind = 'breaker' OR abs(f.sigmas) >= 5 AND {RECEIVED})"""
VIEWS = {
    "scores": f"""
        SELECT e.run_id, e.estimator,
               sqrt((sum({SQUARED}) + (SELECT coalesce(sum(total), 0) {PAST} = 'rmse'))
                    / (count(*) + (SELECT coalesce(sum(weight), 0) {PAST} = 'rmse'))) AS rmse,
               CASE WHEN (SELECT max(total) {PAST} = 'max_error') > sqrt(max({SQUARED}))
                    THEN (SELECT max(total) {PAST} = 'max_error')
                    ELSE sqrt(max({SQUARED})) END AS max_error
        FROM estimates {AGAINST_TRUTH} GROUP BY e.run_id, e.estimator HAVING {HAS_OWN_STEP}""",
    "detection": f"""
        SELECT e.run_id, e.estimator,
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE {OWN}) AS alarmed_scans,
        CASE WHEN (SELECT clock FROM runs r WHERE r.run_id = e.run_id) != 'log' THEN
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE {OWN} AND {SIMULATED} AND NOT {EXPLAINED}
         AND NOT EXISTS (SELECT 1 FROM events v WHERE v.run_id = a.run_id
                         AND v.step BETWEEN a.step - 1 AND a.step)
         AND NOT EXISTS (SELECT 1 FROM link_faults l WHERE l.run_id = a.run_id
                         AND l.step = a.step AND l.kind = 'clock-offset')) END AS false_alarm_scans,
        (SELECT CAST(avg(CASE WHEN EXISTS ({FAULT_NOW} AND g.target = a.target) THEN 1.0 ELSE 0 END)
                     AS DOUBLE PRECISION)
         FROM alarms a WHERE {OWN} AND a.rejected = 1 AND {SIMULATED}) AS "precision",
        (SELECT CAST(avg(CASE WHEN EXISTS (
                    SELECT 1 FROM alarms a WHERE {OWN} AND a.step = f.step
                    AND a.target = f.target AND a.rejected = 1) THEN 1.0 ELSE 0 END)
                AS DOUBLE PRECISION) {BAD}) AS recall,
        (SELECT CAST(avg(({FIRST_ALARM}) - f.first_step) AS DOUBLE PRECISION)
         FROM (SELECT fault, kind, min(step) AS first_step, max(step) AS last_step FROM faults
               WHERE run_id = e.run_id GROUP BY fault, kind) f) AS mean_delay_steps
        FROM {ENTRANTS} e""",
}


def upgrade() -> None:
    for name, (key, others) in TABLES.items():
        columns = [
            sa.Column(column, kind, primary_key=column in key, autoincrement=False)
            for column, kind in (key | others).items()
        ]
        # Large values are slow to reach in a table without row ids.
        op.create_table(name, *columns, sqlite_with_rowid=name == "packs")
    replace = op.get_bind().dialect.name == "postgresql"  # where users' views may depend on ours
    if replace:  # it would try in vain to compress them
        op.execute("ALTER TABLE packs ALTER COLUMN numbers SET STORAGE EXTERNAL")
    for name, query in VIEWS.items():
        if not replace:
            op.execute(f"DROP VIEW {name}")
        op.execute(f"CREATE {'OR REPLACE' * replace} VIEW {name} AS {query}")
