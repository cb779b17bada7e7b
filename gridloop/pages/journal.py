"""The live page's tables: alarms and events, devices, and clients."""

from datetime import UTC, datetime
from typing import Any

from gridloop.listings import Listing
from gridloop.pages.drawing import Drawing
from gridloop.pages.elements import Elements
from gridloop.pages.model import Table
from gridloop.pages.window import Window
from store import incidents

ALARM_WORDS = {
    "meter": "bad reading, rejected",
    "critical": "bad critical reading, rejected",
    "suspect": "may be the bad one",
    "breaker": "breaker reported wrongly",
    "innovation": "unexpected change",
    "chi-square": "readings do not fit",
    "parameter": "wrong branch parameter",
    "model": "the case does not fit",
}
_MOST_LISTED = 40
_ENTRIES = {
    "when": ("time", ""),
    "what": ("what", ""),
    "by": ("by", ""),
    "scans": ("scans", ""),
    "sigmas": ("size (σ)", ",.1f"),
}
_DEVICES = {
    "device": ("device", ""),
    "state": ("now", ""),
    "meters": ("meters", ""),
    "gaps": ("gaps", ""),
    "when": ("last gap", ""),
}
_CLIENTS = {"host": ("address", ""), "protocol": ("protocol", ""), "state": ("now", "")}


def alarms_and_events(drawing: Drawing, elements: Elements, window: Window) -> Table:
    """An alarm stands out while it lasts. Events are kept from before the window too."""
    database, run_id = drawing.database, drawing.run["run_id"]
    first, last = window.steps[[0, -1]].tolist()
    rows: list[dict[str, Any]] = [
        event
        | {
            "what": drawing.event_words(event),
            "by": event["client"] or "simulator",
            "active": False,
        }
        for event in incidents.events(database, run_id, 0, last, _MOST_LISTED)
    ]
    for row, name in enumerate(window.estimators, 1):
        newest = int(window.steps[window.newest(row)])
        for alarm in incidents.recent_alarms(database, run_id, name, first, last, _MOST_LISTED):
            kind = ALARM_WORDS.get(alarm["kind"], alarm["kind"])
            what = f"{kind}: {drawing.element_words(alarm['target'])}"
            rows.append(alarm | {"what": what, "by": name, "active": alarm["step"] >= newest})
    rows = sorted(rows, key=lambda row: (not row["active"], -row["step"]))[:_MOST_LISTED]
    listing = Listing.of(
        [row | {"when": drawing.time.words(row["step"])} for row in rows], _ENTRIES
    )
    targets = [elements.named(row["target"]) for row in rows]
    active = [row["active"] for row in rows]
    count = f"{_MOST_LISTED} or more" if sum(active) == _MOST_LISTED else sum(active)
    caption = f"Active alarms: {count}." if rows else "None so far."
    return Table("alarms", "Alarms and events", caption, listing, targets, active)


def devices(drawing: Drawing, window: Window) -> Table:
    first, last = window.steps[[0, -1]].tolist()
    found = incidents.device_health(
        drawing.database, drawing.run["run_id"], first, last, bool(window.estimators)
    )
    failing, rows = [device["state"] != "good" for device in found], found[:_MOST_LISTED]
    for row in rows:
        row["when"] = drawing.time.words(row["last_gap"]) if row["gaps"] else None
    caption = f"{failing.count(False):,} of {len(found):,} are healthy."
    if len(found) > len(rows):
        caption += " Those that failed last are listed."
    return Table(
        "devices", "Devices", caption, Listing.of(rows, _DEVICES), (), failing[: len(rows)]
    )


def clients(drawing: Drawing) -> Table | None:
    """Who is polling. None unless the run's simulator is still going."""
    if drawing.run["owner"] != "simulator" or drawing.run["status"] != "running":
        return None
    rows = incidents.clients(drawing.database, drawing.run["run_id"])[:_MOST_LISTED]
    for row in rows:
        since = f"{datetime.fromtimestamp(row['time_s'], UTC):%H:%M} UTC"
        row["state"] = "polling" if row["polling"] else f"silent since {since}"
    caption = f"Polling now: {sum(row['polling'] for row in rows)}."
    return Table("clients", "Clients", caption, Listing.of(rows, _CLIENTS))
