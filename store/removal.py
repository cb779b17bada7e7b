"""Removes runs and campaigns, with every row that only they use."""

from collections.abc import Sequence

import sqlalchemy as sa

from grid.errors import InputError
from store.database import Database, exclusively
from store.runs import is_dead
from store.schema import tables_with


def delete_rows_of(connection: sa.Connection, run_id: int) -> None:
    for table in (*tables_with("run_id"), "campaign_runs"):
        connection.execute(sa.text(f"DELETE FROM {table} WHERE run_id = :run"), {"run": run_id})


def delete_runs(database: Database, run_ids: Sequence[int], campaign_ids: Sequence[int]) -> int:
    """All of them or none. A campaign goes with its last run. Returns the number of runs."""
    with database.writing() as connection:
        exclusively(connection)
        runs = {r["run_id"]: dict(r) for r in connection.execute(sa.text(_RUNS)).mappings()}
        if unknown := [run_id for run_id in run_ids if run_id not in runs]:
            raise InputError(f"there is no run {unknown[0]}", database.label)
        deleted = {
            *run_ids,
            *(run_id for run_id, run in runs.items() if run["campaign_id"] in campaign_ids),
        }
        for run_id in sorted(deleted):
            if runs[run_id]["status"] == "running" and not is_dead(runs[run_id]):
                raise InputError(f"run {run_id} is still running; stop it first", database.label)
            delete_rows_of(connection, run_id)
        kept = {run["campaign_id"] for run_id, run in runs.items() if run_id not in deleted}
        for campaign_id in {
            *campaign_ids,
            *(runs[run_id]["campaign_id"] for run_id in deleted),
        } - kept:
            for table in tables_with("campaign_id"):
                query = sa.text(f"DELETE FROM {table} WHERE campaign_id = :id")
                connection.execute(query, {"id": campaign_id})
        for key, users in (("case_hash", "runs"), ("model_hash", "models")):
            for table in tables_with(key):
                connection.execute(
                    sa.text(f"DELETE FROM {table} WHERE {key} NOT IN (SELECT {key} FROM {users})")
                )
    return len(deleted)


_RUNS = """SELECT r.run_id, status, host, pid, heartbeat_s, campaign_id
    FROM runs r LEFT JOIN campaign_runs c ON c.run_id = r.run_id"""
