"""What happened during a stretch of a run, besides the estimates."""

from collections.abc import Sequence
from typing import Any

from store.database import Database
from store.series import FELL_BACK

_SPAN = "run_id = :run AND step BETWEEN :first AND :last"
_OF_ESTIMATOR = "estimator = :estimator AND"
# By lane: its table and condition, then the columns of a row's kind and of its target.
_LANES = {
    "events": ("events WHERE", "action", "target"),
    "faults": ("faults WHERE", "kind", "target"),
    "gaps": ("gaps WHERE", "quality", "device"),
    "skipped steps": ("scans WHERE skipped = 1 AND", None, "step"),
    "fallbacks": (f"solves WHERE {_OF_ESTIMATOR} {FELL_BACK} AND", "reason", "path"),
    "alarms": (f"alarms WHERE {_OF_ESTIMATOR}", "kind", "target"),
}


def timeline(
    database: Database, run_id: int, estimators: Sequence[str], steps: range
) -> list[dict[str, Any]]:
    """One entry for each lane and kind in each stride of `steps`, with one of its targets."""
    entries, span = [], {"run": run_id, "first": steps.start, "last": steps.stop - 1}
    for lane, (source, kind, target) in _LANES.items():
        query = (
            f"SELECT {kind or 'NULL'} AS kind, min(step) AS first, max(step) AS last, "
            f"min({target}) AS target, count(DISTINCT {target}) AS targets FROM {source} {_SPAN} "
            f"GROUP BY 1, step / {steps.step:d} ORDER BY 2"
        )
        for estimator in estimators if _OF_ESTIMATOR in source else [None]:
            rows = database.query(query, estimator=estimator, **span)
            entries += [row | {"lane": lane, "estimator": estimator} for row in rows]
    return entries


def device_health(
    database: Database, run_id: int, first: int, last: int, heard: bool = True
) -> list[dict[str, Any]]:
    """Every device, those that failed last at the top. `state` is that at step `last`.

    With `heard` it is the quality that the estimator received, and otherwise the simulated fault.
    """
    table, state = ("gaps", "quality") if heard else ("link_faults", "kind")
    known = "SELECT device, count(*) AS meters FROM meters WHERE run_id = :run GROUP BY device"
    devices = {row["device"]: row for row in database.query(known, run=run_id)}
    for row in database.query(
        "SELECT device, count(DISTINCT step) AS gaps, max(step) AS last_gap, "
        f"max(CASE WHEN step = :last THEN {state} END) AS state FROM {table} WHERE {_SPAN} "
        "GROUP BY device",
        run=run_id,
        first=first,
        last=last,
    ):
        devices.setdefault(row["device"], {}).update(row)
    rows = [{"gaps": 0} | row | {"state": row.get("state") or "good"} for row in devices.values()]
    return sorted(rows, key=lambda r: (-r.get("last_gap", -1), len(r["device"]), r["device"]))


def recent_alarms(
    database: Database, run_id: int, estimator: str, first: int, last: int, most: int
) -> list[dict[str, Any]]:
    """One entry for each kind and target, the newest first."""
    query = (
        "SELECT max(step) AS step, estimator, kind, target, count(*) AS scans, "
        f"max(abs(sigmas)) AS sigmas FROM alarms WHERE {_OF_ESTIMATOR} {_SPAN} "
        "GROUP BY estimator, kind, target ORDER BY 1 DESC, 6 DESC LIMIT :most"
    )
    return database.query(query, run=run_id, estimator=estimator, first=first, last=last, most=most)


def events(
    database: Database, run_id: int, first: int, last: int, most: int
) -> list[dict[str, Any]]:
    """The newest first."""
    query = f"SELECT * FROM events WHERE {_SPAN} ORDER BY step DESC, position DESC LIMIT :most"
    return database.query(query, run=run_id, first=first, last=last, most=most)


def clients(database: Database, run_id: int) -> list[dict[str, Any]]:
    """The newest row of each client, those that are polling first."""
    return database.query(
        "SELECT c.* FROM clients c JOIN (SELECT host, protocol, max(time_s) AS time_s FROM clients "
        "WHERE run_id = :run GROUP BY host, protocol) newest USING (host, protocol, time_s) "
        "WHERE run_id = :run ORDER BY polling DESC, host, protocol",
        run=run_id,
    )
