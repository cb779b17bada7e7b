"""Adds alarms with their scores, each run's scenario file, and campaigns. It changes no row."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "gridloop_0002"
down_revision = "gridloop_0001"

INT, BIG, REAL, TEXT = sa.Integer, sa.BigInteger, sa.Double, sa.Text

# By table: the columns of its primary key, then the others.
TABLES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "alarms": (
        {"run_id": INT, "estimator": TEXT, "step": INT, "target": TEXT, "kind": TEXT},
        {"rejected": INT, "sigmas": REAL, "expected": REAL},
    ),
    "sources": ({"run_id": INT}, {"toml": TEXT}),
    "campaigns": (
        {"campaign_id": INT},
        {"fingerprint": TEXT, "scenario": TEXT, "first_seed": BIG, "runs": INT, "command": TEXT},
    ),
    "variants": ({"campaign_id": INT, "variant": INT}, {"label": TEXT}),
    "sweeps": ({"campaign_id": INT, "variant": INT, "key": TEXT}, {"value": TEXT}),
    "campaign_runs": ({"campaign_id": INT, "variant": INT, "seed": BIG}, {"run_id": INT}),
}

ENTRANTS = "(SELECT run_id, estimator FROM solves GROUP BY run_id, estimator)"
OWN = "a.run_id = e.run_id AND a.estimator = e.estimator"
FAULT_NOW = "SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step = a.step"
COORDINATED = "('false-data', 'replay')"
# What an estimator received and should have rejected.
BAD = f"""
    FROM faults f JOIN solves s ON s.run_id = f.run_id AND s.step = f.step
    WHERE f.run_id = e.run_id AND s.estimator = e.estimator AND f.kind NOT IN {COORDINATED}
    AND (f.kind = 'breaker' OR abs(f.sigmas) >= 5 AND EXISTS (
        SELECT 1 FROM measurements m WHERE m.run_id = f.run_id AND m.step = f.step
        AND m.meter = f.target AND m.quality = 'good'))"""
FIRST_ALARM = f"""
    SELECT min(a.step) FROM alarms a WHERE {OWN} AND a.step BETWEEN f.first_step AND f.last_step
    AND (f.kind IN {COORDINATED} AND a.kind IN ('innovation', 'chi-square')
         OR EXISTS ({FAULT_NOW} AND g.target = a.target AND g.fault = f.fault))"""
SQUARED = "(e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im)"
VIEWS = {
    "fault_detection": f"""
        SELECT f.run_id, e.estimator, f.fault, f.kind, f.first_step,
               ({FIRST_ALARM}) - f.first_step AS delay_steps
        FROM (SELECT run_id, fault, kind, min(step) AS first_step, max(step) AS last_step
              FROM faults GROUP BY run_id, fault, kind) f
        JOIN {ENTRANTS} e ON e.run_id = f.run_id""",
    "detection": f"""
        SELECT e.run_id, e.estimator,
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE {OWN}) AS alarmed_scans,
        (SELECT count(DISTINCT a.step) FROM alarms a WHERE {OWN}
         AND EXISTS (SELECT 1 FROM ticks t WHERE t.run_id = a.run_id AND t.step = a.step)
         AND NOT EXISTS (SELECT 1 FROM faults g WHERE g.run_id = a.run_id
                         AND g.step BETWEEN a.step - 1 AND a.step)
         AND NOT EXISTS (SELECT 1 FROM events v WHERE v.run_id = a.run_id
                         AND v.step BETWEEN a.step - 1 AND a.step)
         AND NOT EXISTS (SELECT 1 FROM link_faults l WHERE l.run_id = a.run_id
                         AND l.step = a.step AND l.kind = 'clock-offset')) AS false_alarm_scans,
        (SELECT CAST(avg(CASE WHEN EXISTS ({FAULT_NOW} AND g.target = a.target) THEN 1.0 ELSE 0 END)
                     AS DOUBLE PRECISION)
         FROM alarms a JOIN ticks t ON t.run_id = a.run_id AND t.step = a.step
         WHERE {OWN} AND a.rejected = 1) AS "precision",
        (SELECT CAST(avg(CASE WHEN EXISTS (
                    SELECT 1 FROM alarms a WHERE {OWN} AND a.step = f.step
                    AND a.target = f.target AND a.rejected = 1) THEN 1.0 ELSE 0 END)
                AS DOUBLE PRECISION) {BAD}) AS recall,
        (SELECT CAST(avg(({FIRST_ALARM}) - f.first_step) AS DOUBLE PRECISION)
         FROM (SELECT fault, kind, min(step) AS first_step, max(step) AS last_step FROM faults
               WHERE run_id = e.run_id GROUP BY fault, kind) f) AS mean_delay_steps
        FROM {ENTRANTS} e""",
    "campaign_scores": f"""
        SELECT c.campaign_id, c.variant, c.seed, c.run_id, e.estimator, sqrt(avg({SQUARED})) AS rmse
        FROM campaign_runs c JOIN estimates e ON e.run_id = c.run_id
        JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        GROUP BY c.campaign_id, c.variant, c.seed, c.run_id, e.estimator""",
}


def upgrade() -> None:
    for name, (key, others) in TABLES.items():
        columns = [
            sa.Column(column, kind, primary_key=column in key, autoincrement=False)
            for column, kind in (key | others).items()
        ]
        op.create_table(name, *columns, sqlite_with_rowid=False)
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
