"""The first schema. The migrations are the only statement of it; docs/sql.md explains it."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "gridloop_0001"
down_revision = None

INT, BIG, REAL, TEXT = sa.Integer, sa.BigInteger, sa.Double, sa.Text

# By table: the columns of its primary key after run_id, then the others.
BY_RUN: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "meters": (
        {"meter": TEXT},
        {"position": INT, "kind": TEXT, "bus": BIG, "branch": INT, "branch_end": TEXT}
        | {"sigma": REAL, "device": TEXT},
    ),
    "ticks": ({"step": INT}, {"time_s": REAL, "overrun_ms": REAL}),
    "truth": ({"step": INT, "bus": BIG}, {"v_re": REAL, "v_im": REAL}),
    "events": (
        {"step": INT, "position": INT},
        {"action": TEXT, "target": TEXT, "value": REAL, "client": TEXT},
    ),
    "faults": ({"step": INT, "target": TEXT, "fault": INT}, {"kind": TEXT, "sigmas": REAL}),
    "link_faults": ({"step": INT, "device": TEXT, "kind": TEXT}, {}),
    "scans": ({"step": INT}, {"skipped": INT, "good": INT, "expected": INT}),
    "measurements": ({"step": INT, "meter": TEXT}, {"value": REAL, "quality": TEXT}),
    "gaps": ({"step": INT, "device": TEXT}, {"quality": TEXT}),
    "switching": ({"step": INT, "branch": INT}, {"closed": INT, "tap": REAL}),
    "estimates": (
        {"estimator": TEXT, "step": INT, "bus": BIG},
        {"v_re": REAL, "v_im": REAL, "flag": TEXT},
    ),
    "smoothed": ({"estimator": TEXT, "step": INT, "bus": BIG}, {"v_re": REAL, "v_im": REAL}),
    "solves": (
        {"estimator": TEXT, "step": INT},
        {"path": TEXT, "reason": TEXT, "solve_ms": REAL, "latency_ms": REAL}
        | {"eigenvalue_ratio": REAL, "lower_bound": REAL},
    ),
    "residuals": ({"estimator": TEXT, "step": INT, "meter": TEXT}, {"value": REAL, "sigmas": REAL}),
}
BY_CASE: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "buses": ({"bus": BIG}, {"position": INT, "name": TEXT, "base_kv": REAL}),
    "branches": ({"branch": INT}, {"from_bus": BIG, "to_bus": BIG, "closed": INT, "tap": REAL}),
}

SQUARED = "(e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im)"
AGAINST_TRUTH = "e JOIN truth t ON t.run_id = e.run_id AND t.step = e.step AND t.bus = e.bus"
VIEWS = {
    "scores": f"""
        SELECT e.run_id, e.estimator, sqrt(avg({SQUARED})) AS rmse,
               sqrt(max({SQUARED})) AS max_error
        FROM estimates {AGAINST_TRUTH} GROUP BY e.run_id, e.estimator""",
    "step_scores": f"""
        SELECT e.run_id, e.estimator, e.step, sqrt(avg({SQUARED})) AS rmse
        FROM estimates {AGAINST_TRUTH} GROUP BY e.run_id, e.estimator, e.step""",
    "smoothed_scores": f"""
        SELECT e.run_id, e.estimator, sqrt(avg({SQUARED})) AS rmse
        FROM smoothed {AGAINST_TRUTH} GROUP BY e.run_id, e.estimator""",
    "residual_scores": """
        SELECT run_id, estimator, sqrt(avg(sigmas * sigmas)) AS rms_sigmas,
               max(abs(sigmas)) AS max_sigmas
        FROM residuals GROUP BY run_id, estimator""",
    "timing": """
        SELECT s.run_id, s.estimator, count(*) AS steps,
               avg(s.solve_ms) AS mean_solve_ms, max(s.solve_ms) AS max_solve_ms,
               avg(s.latency_ms) AS mean_latency_ms, max(s.latency_ms) AS max_latency_ms,
               count(CASE WHEN s.latency_ms > 1000 * r.period_s THEN 1 END) AS late,
               count(CASE WHEN s.reason = 'deadline' THEN 1 END) AS missed_deadlines,
               count(CASE WHEN s.path IN ('ekf', 'held') THEN s.reason END) AS fallbacks
        FROM solves s JOIN runs r ON r.run_id = s.run_id GROUP BY s.run_id, s.estimator""",
}


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("run_id", INT, primary_key=True),
        sa.Column("token", TEXT, nullable=False, unique=True),
        sa.Column("status", TEXT, nullable=False),
        *_columns(
            {"reason": TEXT, "scenario": TEXT, "seed": BIG, "steps": INT, "clock": TEXT}
            | {"period_s": REAL, "case_name": TEXT, "case_hash": TEXT, "settings": TEXT}
            | {"versions": TEXT, "started_at": TEXT, "ended_at": TEXT}
            | {"owner": TEXT, "host": TEXT, "pid": BIG, "heartbeat_s": REAL}
        ),
        sqlite_autoincrement=True,
    )
    for owner, tables in (({"run_id": INT}, BY_RUN), ({"case_hash": TEXT}, BY_CASE)):
        for name, (key, others) in tables.items():
            columns = _columns(owner | key, primary_key=True) + _columns(others)
            op.create_table(name, *columns, sqlite_with_rowid=False)
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def _columns(types: dict[str, Any], primary_key: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=primary_key) for name, kind in types.items()]
