"""What a database holds."""

from typing import Any

from store.database import Database


def runs(database: Database, campaign_id: int | None) -> list[dict[str, Any]]:
    """The runs of this campaign, or with None those that belong to no campaign."""
    return database.query(
        "SELECT r.run_id, scenario, label AS variant, case_name, r.seed, steps, clock, status, "
        "reason, substr(started_at, 1, 19) AS started_at FROM runs r "
        "LEFT JOIN campaign_runs c ON c.run_id = r.run_id "
        "LEFT JOIN variants v ON v.campaign_id = c.campaign_id AND v.variant = c.variant "
        "WHERE coalesce(c.campaign_id, 0) = :id ORDER BY r.run_id",
        id=campaign_id or 0,
    )


def campaigns(database: Database, campaign_id: int | None) -> list[dict[str, Any]]:
    """This campaign, or with None all, each with the counts of its runs."""
    return database.query(
        "SELECT k.campaign_id, k.scenario, count(CASE WHEN status = 'done' THEN 1 END) AS done, "
        "count(CASE WHEN status != 'done' THEN 1 END) AS failed, min(r.run_id) AS first_run, "
        "max(r.run_id) AS last_run, command FROM campaigns k "
        "LEFT JOIN campaign_runs c ON c.campaign_id = k.campaign_id "
        "LEFT JOIN runs r ON r.run_id = c.run_id WHERE :id IN (0, k.campaign_id) "
        "GROUP BY k.campaign_id, k.scenario, command ORDER BY k.campaign_id",
        id=campaign_id or 0,
    )
