"""The life of a run: begun, kept alive by its owner's heartbeat, and ended with a true status."""

import json
import os
import platform
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any, Literal

import numpy as np
import psutil
import sqlalchemy as sa

from grid.arrays import Floats
from grid.case import Case
from grid.errors import InputError
from grid.labels import label_of
from grid.meters import Meter
from store.database import Database, exclusively
from store.errors import StoreError
from store.models import store_model
from store.rows import Rows, insert

Ending = Literal["done", "interrupted", "failed"]

HEARTBEAT_S = 5.0
_PRESUMED_DEAD_S = 60.0  # without a heartbeat; far longer than a writer waits for a lock
_STEPS_MADE = """SELECT max(step) + 1 AS steps FROM (
    SELECT max(step) AS step FROM ticks WHERE run_id = :run
    UNION ALL SELECT max(step) FROM scans WHERE run_id = :run) latest"""
_PACKAGES = (
    "gridloop",
    "numpy",
    "scipy",
    "numba",
    "qdldl",
    "cvxpy",
    "clarabel",
    "pymodbus",
    "simpy",
)


@dataclass(frozen=True)
class Storage:
    """How a run's steps are stored, and how many of them are kept."""

    packed: bool = False  # whether its voltages and readings are committed as packs
    form: str = "rows"  # or "packed", if the tables of rows are not to be filled from those
    keep_steps: int | None = None


@dataclass(frozen=True)
class RunDescription:
    """What is stored of a run before its first step."""

    token: int  # random; the simulator serves it, so the estimator finds the same run
    scenario: str
    seed: int
    steps: int | None  # None for a run without an end
    clock: str
    period_s: float
    settings: dict[str, Any]
    source: str | None  # the scenario as TOML; None where only the estimator's part is known
    case: Case
    meters: Sequence[Meter]
    devices: Sequence[str]  # by meter
    storage: Storage = Storage()
    deadbands: Floats | None = None  # by meter; NaN where it has none


def begin_run(connection: sa.Connection, run: RunDescription, owner: str) -> int:
    """Adds a run whose status this process keeps. `owner` says which side it is."""
    exclusively(connection)
    row = {
        "token": f"{run.token:016x}",
        "status": "running",
        "scenario": run.scenario,
        "seed": run.seed,
        "steps": run.steps,
        "clock": run.clock,
        "period_s": run.period_s,
        "case_name": run.case.name,
        "case_hash": run.case.digest,
        "settings": json.dumps(run.settings),
        "versions": package_versions(),
        "started_at": now(),
        **_owner(),
        "owner": owner,
    }
    names = ", ".join(row), ", ".join(f":{name}" for name in row)
    connection.execute(sa.text("INSERT INTO runs ({}) VALUES ({})".format(*names)), row)
    # SQLite has RETURNING only from 3.35.
    added = sa.text("SELECT run_id FROM runs WHERE token = :token")
    run_id: int = connection.execute(added, row).scalar_one()
    insert(connection, [_meter_rows(run.meters, run.devices)], run_id=run_id)
    if run.deadbands is not None and len(banded := np.flatnonzero(run.deadbands >= 0)):
        columns = {
            "meter": [run.meters[k].name for k in banded.tolist()],
            "deadband": run.deadbands[banded],
        }
        insert(connection, [Rows("deadbands", columns)], run_id=run_id)
    if run.source is not None:
        insert(connection, [Rows("sources", {"toml": run.source})], run_id=run_id)
    if (kept := run.storage) != Storage():
        behind = kept.packed and kept.form == "rows"
        state = {"packed": int(kept.packed), "behind": int(behind), "first_kept": 0}
        insert(connection, [Rows("storage", vars(kept) | state)], run_id=run_id)
    _store_case(connection, run.case)
    store_model(connection, run_id, run.case)
    return run_id


def run_with_token(database: Database, token: int) -> dict[str, Any] | None:
    found = database.query("SELECT * FROM runs WHERE token = :token", token=f"{token:016x}")
    return found[0] if found else None


def keep_alive(connection: sa.Connection, run_id: int) -> None:
    """Records a heartbeat. A run marked as failed while this process was paused runs again."""
    connection.execute(
        sa.text(
            "UPDATE runs SET status = 'running', reason = NULL, ended_at = NULL, "
            "host = :host, pid = :pid, heartbeat_s = :heartbeat_s WHERE run_id = :run_id"
        ),
        _owner() | {"run_id": run_id},
    )


def end_run(connection: sa.Connection, run_id: int, status: Ending, reason: str | None) -> None:
    connection.execute(
        sa.text(
            "UPDATE runs SET status = :status, reason = :reason, ended_at = :now "
            "WHERE run_id = :run_id"
        ),
        {"status": status, "reason": reason, "now": now(), "run_id": run_id},
    )


def restate_origin(connection: sa.Connection, run_id: int, started_at: str, versions: str) -> None:
    """Corrects the start time and versions of a run that another process computed earlier."""
    connection.execute(
        sa.text("UPDATE runs SET started_at = :at, versions = :versions WHERE run_id = :run_id"),
        {"at": started_at, "versions": versions, "run_id": run_id},
    )


def is_dead(run: Mapping[str, Any]) -> bool:
    """Whether this row of `runs` says "running" although its owner is gone."""
    if run["status"] != "running":
        return False
    if time.time() - run["heartbeat_s"] > _PRESUMED_DEAD_S:
        return True
    try:
        local = run["host"] == platform.node()
        return local and psutil.Process(run["pid"]).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False


def fail_dead_runs(database: Database) -> None:
    """Marks as failed the runs whose processes have died."""
    running = "SELECT run_id, status, host, pid, heartbeat_s FROM runs WHERE status = 'running'"
    if any(map(is_dead, database.query(running))):
        # A database that we may only read is still worth reading.
        with suppress(StoreError), database.writing() as connection:
            for run in connection.execute(sa.text(running)).mappings().all():
                if is_dead(dict(run)):
                    end_run(connection, run["run_id"], "failed", "its process died")


def find_run(database: Database, run_id: int | None) -> dict[str, Any]:
    """This run or the newest, with its `storage`. An `endless` one has its steps so far."""
    newest = database.query("SELECT max(run_id) AS run_id FROM runs")[0]["run_id"]
    if newest is None:
        raise InputError("this database has no runs yet", database.label)
    wanted = newest if run_id is None else run_id
    if 0 < wanted <= newest and (
        found := database.query("SELECT * FROM runs WHERE run_id = :run_id", run_id=wanted)
    ):
        (run,) = found
        run |= {"packed": 0, "form": "rows", "behind": 0, "keep_steps": None, "first_kept": 0}
        run.update(*database.query("SELECT * FROM storage WHERE run_id = :run", run=wanted))
        run["endless"] = run["steps"] is None
        if run["endless"]:
            run["steps"] = steps_made(database, wanted) or 1
        return run
    raise InputError(f"there is no run {run_id}; the newest is {newest}", database.label)


def steps_made(database: Database, run_id: int) -> int:
    """The number of steps that the simulator or the estimator has stored, whichever is more."""
    return database.query(_STEPS_MADE, run=run_id)[0]["steps"] or 0


def estimators_of(database: Database, run_id: int) -> list[str]:
    """The estimators that have made an estimate, in the scenario's order."""
    (run,) = database.query("SELECT settings FROM runs WHERE run_id = :run", run=run_id)
    order = [label_of(table) for table in json.loads(run["settings"])["estimators"]]
    rows = database.query(
        "SELECT estimator FROM solves WHERE run_id = :run UNION "
        "SELECT estimator FROM past_scores WHERE run_id = :run AND estimator != ''",
        run=run_id,
    )
    names = sorted(row["estimator"] for row in rows)
    return [name for name in order if name in names] + [name for name in names if name not in order]


def _meter_rows(meters: Sequence[Meter], devices: Sequence[str]) -> Rows:
    fields = {"meter": "name", "branch_end": "end"} | {
        name: name for name in ("kind", "bus", "branch", "sigma")
    }
    columns = {column: [getattr(m, name) for m in meters] for column, name in fields.items()}
    return Rows("meters", columns | {"position": np.arange(len(meters)), "device": list(devices)})


def _store_case(connection: sa.Connection, case: Case) -> None:
    """Stores a case once for all its runs. Its hash ignores names, so the newest names win."""
    query = sa.text("SELECT bus, name FROM buses WHERE case_hash = :hash")
    known = {row.bus: row.name for row in connection.execute(query, {"hash": case.digest})}
    named = zip(case.buses.number.tolist(), case.buses.name, strict=False)
    if not known:
        insert(connection, _case_rows(case), case_hash=case.digest)
    elif renamed := [{"hash": case.digest, "bus": b, "name": n} for b, n in named if known[b] != n]:
        update = "UPDATE buses SET name = :name WHERE case_hash = :hash AND bus = :bus"
        connection.execute(sa.text(update), renamed)


def _case_rows(case: Case) -> list[Rows]:
    buses, branches = case.buses, case.branches
    bus_columns = {
        "bus": buses.number,
        "position": np.arange(case.n_bus),
        "name": list(buses.name) or None,
        "base_kv": buses.base_kv,
    }
    branch_columns = {
        "branch": np.arange(case.n_branch) + 1,
        "from_bus": buses.number[branches.from_bus],
        "to_bus": buses.number[branches.to_bus],
        "closed": branches.closed.astype(int),
        "tap": branches.tap,
    }
    return [Rows("buses", bus_columns), Rows("branches", branch_columns)]


def _owner() -> dict[str, object]:
    return {"host": platform.node(), "pid": os.getpid(), "heartbeat_s": time.time()}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@cache
def package_versions() -> str:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return json.dumps(versions)
