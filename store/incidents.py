"""What happened during a stretch of a run, besides the estimates."""

from typing import Any

from store.database import Database

_SPAN = "run_id = :run AND step BETWEEN :first AND :last"
_FELL_BACK = "path IN ('ekf', 'held') AND reason IS NOT NULL"
# By lane: its table and condition, the estimator if it has one, and what names a row's target.
_LANES = {
    "events": ("events WHERE", None, "action", "target"),
    "faults": ("faults WHERE", None, "kind", "target"),
    "gaps": ("gaps WHERE", None, "quality", "device"),
    "skipped": ("scans WHERE skipped = 1 AND", None, None, None),
    "fallbacks": (f"solves WHERE {_FELL_BACK} AND", "estimator", "reason", "path"),
    "alarms": ("alarms WHERE", "estimator", "kind", "target"),
}


def timeline(
    database: Database, run_id: int, first: int, last: int, stride: int
) -> list[dict[str, Any]]:
    """One entry for each lane and kind in each `stride` of steps, with one of its targets."""
    entries = []
    for lane, (source, estimator, kind, target) in _LANES.items():
        keys = [key for key in (estimator, kind) if key]
        rows = database.query(
            f"SELECT {estimator or 'NULL'} AS estimator, {kind or 'NULL'} AS kind, "
            f"min(step) AS first, max(step) AS last, min({target or 'step'}) AS target, "
            f"count(DISTINCT {target or 'step'}) AS targets FROM {source} {_SPAN} "
            f"GROUP BY {', '.join([*keys, f'step / {stride:d}'])} ORDER BY 1, 3",
            run=run_id,
            first=first,
            last=last,
        )
        entries += [row | {"lane": lane} for row in rows]
    return entries


def device_health(database: Database, run_id: int, first: int, last: int) -> list[dict[str, Any]]:
    """Every device, those that failed last at the top. `state` is that at step `last`."""
    known = "SELECT device, count(*) AS meters FROM meters WHERE run_id = :run GROUP BY device"
    devices = {row["device"]: row for row in database.query(known, run=run_id)}
    for row in database.query(
        "SELECT device, count(*) AS gaps, max(step) AS last_gap, "
        f"max(CASE WHEN step = :last THEN quality END) AS state FROM gaps WHERE {_SPAN} "
        "GROUP BY device",
        run=run_id,
        first=first,
        last=last,
    ):
        devices.setdefault(row["device"], {}).update(row)
    rows = [{"gaps": 0} | row | {"state": row.get("state") or "good"} for row in devices.values()]
    return sorted(rows, key=lambda r: (-r.get("last_gap", -1), len(r["device"]), r["device"]))


def latest_alarms(
    database: Database, run_id: int, estimators: list[str], most: int
) -> list[dict[str, Any]]:
    query = (
        "SELECT step, estimator, kind, target, sigmas FROM alarms "
        "WHERE run_id = :run AND estimator = :estimator ORDER BY step DESC LIMIT :most"
    )
    found = (database.query(query, run=run_id, estimator=name, most=most) for name in estimators)
    return sorted((row for rows in found for row in rows), key=lambda row: -row["step"])[:most]


def switched_branches(database: Database, run_id: int) -> dict[int, int]:
    """By branch that has switched: whether it was last reported closed."""
    query = "SELECT branch, closed FROM switching WHERE run_id = :run ORDER BY step"
    return {row["branch"]: row["closed"] for row in database.query(query, run=run_id)}
