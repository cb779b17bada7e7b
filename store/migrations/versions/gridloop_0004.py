"""Adds each run's network, what the run of a log needs, and fairer score views. It changes no row.

In the views, dead buses count for nothing, an estimator with no step of its own has no score, an
error counts as at most 1e50, and an alarm is false unless a fault explains that very alarm.
"""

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
        | {"injects": INT, "added": INT}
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

# PostgreSQL fails where a square overflows or underflows.
RE, IM = (
    f"CASE WHEN abs({error}) < 1e-50 THEN 0 ELSE ({error}) * ({error}) END"
    for error in ("e.v_re - t.v_re", "e.v_im - t.v_im")
)
SQUARED = f"CASE WHEN abs(e.v_re) > 1e50 OR abs(e.v_im) > 1e50 THEN 1e100 ELSE {RE} + {IM} END"
AGAINST_TRUTH = """e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        AND (t.v_re != 0 OR t.v_im != 0)"""
OWN_STEP = "(s.path NOT IN ('ekf', 'held') OR s.reason IS NULL)"
HAS_OWN_STEP = f"""EXISTS (SELECT 1 FROM solves s
        WHERE s.run_id = e.run_id AND s.estimator = e.estimator AND {OWN_STEP})"""

ENTRANTS = "(SELECT run_id, estimator FROM solves GROUP BY run_id, estimator)"
OWN = "a.run_id = e.run_id AND a.estimator = e.estimator"
FAULT_NOW = "SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step = a.step"
COORDINATED = "('false-data', 'replay')"
SIMULATED = "EXISTS (SELECT 1 FROM truth t WHERE t.run_id = a.run_id AND t.step = a.step)"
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
# A rejection needs a fault on its own target. Any other alarm needs one that was not rejected,
# except a suspect, which is named beside a rejection.
EXPLAINED = """EXISTS (
    SELECT 1 FROM faults g WHERE g.run_id = a.run_id AND g.step BETWEEN a.step - 1 AND a.step
    AND (g.target = a.target OR a.kind = 'suspect' OR a.rejected = 0 AND NOT EXISTS (
        SELECT 1 FROM alarms b WHERE b.run_id = a.run_id AND b.estimator = a.estimator
        AND b.step = g.step AND b.target = g.target AND b.rejected = 1)))"""
VIEWS = {
    "scores": f"""
        SELECT e.run_id, e.estimator, sqrt(avg({SQUARED})) AS rmse,
               sqrt(max({SQUARED})) AS max_error
        FROM estimates {AGAINST_TRUTH} GROUP BY e.run_id, e.estimator HAVING {HAS_OWN_STEP}""",
    "step_scores": f"""
        SELECT e.run_id, e.estimator, e.step, sqrt(avg({SQUARED})) AS rmse
        FROM estimates {AGAINST_TRUTH} GROUP BY e.run_id, e.estimator, e.step
        HAVING {HAS_OWN_STEP}""",
    "smoothed_scores": f"""
        SELECT e.run_id, e.estimator, sqrt(avg({SQUARED})) AS rmse
        FROM smoothed {AGAINST_TRUTH} GROUP BY e.run_id, e.estimator""",
    "campaign_scores": f"""
        SELECT c.campaign_id, c.variant, c.seed, e.run_id, e.estimator, sqrt(avg({SQUARED})) AS rmse
        FROM campaign_runs c JOIN estimates e ON e.run_id = c.run_id
        JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus
        AND (t.v_re != 0 OR t.v_im != 0)
        GROUP BY c.campaign_id, c.variant, c.seed, e.run_id, e.estimator HAVING {HAS_OWN_STEP}""",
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
# The steps of a run are those with a time or a scan.
NEW_VIEWS = {
    "shares": f"""
        SELECT run_id, estimator, own_steps,
               CAST(made - own_steps AS DOUBLE PRECISION) / steps AS fallback_share,
               CAST(steps - made AS DOUBLE PRECISION) / steps AS skipped_share
        FROM (SELECT s.run_id, s.estimator, count(*) AS made,
                     count(CASE WHEN {OWN_STEP} THEN 1 END) AS own_steps,
                     (SELECT count(*) FROM (
                          SELECT step FROM ticks t WHERE t.run_id = s.run_id
                          UNION SELECT step FROM scans c WHERE c.run_id = s.run_id) u) AS steps
              FROM solves s GROUP BY s.run_id, s.estimator) counted""",
}


def upgrade() -> None:
    for name, (key, others) in TABLES.items():
        columns = [
            sa.Column(column, kind, primary_key=column in key, autoincrement=False)
            for column, kind in (key | others).items()
        ]
        op.create_table(name, *columns, sqlite_with_rowid=False)
    replace = op.get_bind().dialect.name == "postgresql"  # where users' views may depend on ours
    for name, query in (VIEWS | NEW_VIEWS).items():
        if not replace:
            op.execute(f"DROP VIEW IF EXISTS {name}")
        op.execute(f"CREATE {'OR REPLACE' * replace} VIEW {name} AS {query}")
