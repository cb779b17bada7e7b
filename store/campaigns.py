"""Campaigns, and which of their runs exist. A run and its entry here are committed together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from grid.errors import InputError
from store.database import Database, exclusively
from store.rows import Rows, insert
from store.span import Span


@dataclass(frozen=True)
class Description:
    """A campaign as it is stored. One with the same fingerprint can be resumed."""

    fingerprint: str
    scenario: str
    first_seed: int
    runs: int  # of each variant
    command: str
    variants: Sequence[tuple[str, Mapping[str, str]]]  # a label, and the swept values


def open_campaign(database: Database, wanted: Description, fresh: bool) -> int:
    """The newest campaign with this fingerprint, extended if more runs are wanted, or a new one."""
    row = {key: value for key, value in vars(wanted).items() if key != "variants"}
    newest = "SELECT max(campaign_id) FROM campaigns"
    with database.writing() as connection:
        exclusively(connection)
        found = connection.scalar(sa.text(f"{newest} WHERE fingerprint = :fingerprint"), row)
        if found is not None and not fresh:
            extend = "UPDATE campaigns SET runs = :runs, command = :command"
            connection.execute(
                sa.text(f"{extend} WHERE campaign_id = :id AND runs < :runs"), row | {"id": found}
            )
            return int(found)
        campaign_id = (connection.scalar(sa.text(newest)) or 0) + 1
        batch = [Rows("campaigns", row)]
        for variant, (label, values) in enumerate(wanted.variants):
            swept = {"variant": variant, "key": list(values), "value": list(values.values())}
            batch += [Rows("variants", {"variant": variant, "label": label}), Rows("sweeps", swept)]
        insert(connection, batch, campaign_id=campaign_id)
    return campaign_id


def lacks_run(connection: sa.Connection, campaign_id: int, variant: int, seed: int) -> bool:
    """Whether the campaign has no run of this variant and seed yet.

    It takes the write lock, so no other process can change the answer before this transaction ends.
    """
    exclusively(connection)
    query = "SELECT 1 FROM campaign_runs WHERE campaign_id = :id AND variant = :v AND seed = :seed"
    return (
        connection.scalar(sa.text(query), {"id": campaign_id, "v": variant, "seed": seed}) is None
    )


def add_run(connection: sa.Connection, campaign_id: int, variant: int, seed: int, run: int) -> None:
    row = {"campaign_id": campaign_id, "variant": variant, "seed": seed, "run_id": run}
    insert(connection, [Rows("campaign_runs", row)])


def find_campaign(database: Database, campaign_id: int | None) -> dict[str, Any]:
    """This row of `campaigns`, or the newest."""
    known = {row["campaign_id"]: row for row in database.query("SELECT * FROM campaigns")}
    if not known:
        raise InputError("this database has no campaigns yet", database.label)
    if campaign_id is not None and campaign_id not in known:
        cause = f"there is no campaign {campaign_id}; the newest is {max(known)}"
        raise InputError(cause, database.label)
    return known[max(known) if campaign_id is None else campaign_id]


def campaign_of(database: Database, run_id: int) -> int | None:
    rows = database.query("SELECT campaign_id FROM campaign_runs WHERE run_id = :run", run=run_id)
    return rows[0]["campaign_id"] if rows else None


def runs_of(database: Database, campaign_id: int) -> list[dict[str, Any]]:
    return database.query(
        "SELECT c.variant, c.seed, c.run_id, r.status, r.reason, r.steps FROM campaign_runs c "
        "JOIN runs r ON r.run_id = c.run_id WHERE c.campaign_id = :id ORDER BY c.variant, c.seed",
        id=campaign_id,
    )


def variant_labels(database: Database, campaign_id: int) -> list[str]:
    query = "SELECT label FROM variants WHERE campaign_id = :id ORDER BY variant"
    return [row["label"] for row in database.query(query, id=campaign_id)]


def scores(database: Database, campaign_id: int, span: Span) -> list[dict[str, Any]]:
    query = f"SELECT * FROM {span.view('campaign_scores')} WHERE campaign_id = :id"
    return span.query(database, f"{query} ORDER BY variant, seed", id=campaign_id)


def timing(
    database: Database, campaign_id: int, span: Span
) -> dict[tuple[int, str], dict[str, Any]]:
    """By variant and estimator, over the runs that are done."""
    rows = span.query(
        database,
        "SELECT c.variant, s.estimator, avg(s.solve_ms) AS mean_solve_ms, count(*) AS steps, "
        "count(CASE WHEN s.path IN ('ekf', 'held') THEN s.reason END) AS fallbacks "
        "FROM campaign_runs c JOIN runs r ON r.run_id = c.run_id "
        "JOIN solves s ON s.run_id = c.run_id "
        "WHERE c.campaign_id = :id AND r.status = 'done' GROUP BY c.variant, s.estimator",
        id=campaign_id,
    )
    return {(row.pop("variant"), row.pop("estimator")): row for row in rows}
