"""The results of a run or a campaign: for the terminal, as JSON or as CSV."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from grid.readers.sheet import as_text
from gridloop import listings
from gridloop.commands.output import print_table, write_csv
from store.database import Database
from store.runs import bury_dead_runs, find_run
from store.scores import (
    alarm_summary,
    fault_delays,
    learned_noise,
    score_run,
    warning_summary,
    worst_residuals,
)

_MOST_LISTED = 20


def print_scores(
    database: Database, run_id: int | None, as_json: bool, as_csv: bool = False
) -> None:
    bury_dead_runs(database)
    result = score_run(database, find_run(database, run_id))
    if as_csv:
        return _write_csv(result["scores"], {**listings.SCORES, **listings.DETECTION})
    run_id = int(result["run_id"])
    residuals, alarms = worst_residuals(database, run_id, 10), alarm_summary(database, run_id)
    faults = fault_delays(database, run_id)
    warnings, learned = warning_summary(database, run_id), learned_noise(database, run_id)
    if as_json:
        details = {"worst_residuals": residuals, "alarms": alarms, "faults": faults}
        details |= {"warnings": warnings, "learned": learned}
        print(json.dumps(result | details, indent=2))
        return
    reason = f" ({result['reason']})" if result["reason"] else ""
    how = "from a log" if result["clock"] == "log" else "seed {seed}, {clock}".format(**result)
    print(f"run {run_id}: {result['scenario']}, {how}, {result['status']}{reason}")
    _show(result["scores"], listings.score_columns(result["clock"]), False)
    _show(residuals, listings.RESIDUALS, False)
    for key in ("missing_readings", "skipped_steps", "overruns"):
        if result[key]:
            print(f"{key.replace('_', ' ')}: {result[key]}")
    _show(result["scores"] if alarms or faults else [], listings.DETECTION)
    _show(alarms[:_MOST_LISTED], listings.ALARMS)
    _say_more(alarms, "alarms")
    _show(learned, listings.LEARNED)
    _show(warnings, listings.WARNINGS)


def print_campaign(
    database: Database, campaign_id: int | None, as_json: bool, as_csv: bool
) -> dict[str, Any]:
    from gridloop.campaign.statistics import headline, summarise

    result = summarise(database, campaign_id)
    if as_json:
        print(json.dumps(result, indent=2))
    elif as_csv:
        _write_csv(result["scores"], listings.CAMPAIGN_SCORES)
    else:
        print(headline(result))
        _show(result["scores"], listings.CAMPAIGN_SCORES, False)
        first = {row["variant"]: row["estimator"] for row in reversed(result["scores"])}
        pairs = [row for row in result["comparisons"] if row["against"] == first[row["variant"]]]
        _show(pairs, listings.COMPARISONS)
        _show(result["variant_comparisons"], listings.COMPARISONS)
        _show(result["failed"][:_MOST_LISTED], listings.FAILURES)
        _say_more(result["failed"], "runs")
    return result


def _show(rows: Sequence[Mapping[str, Any]], columns: listings.Columns, gap: bool = True) -> None:
    print(end="\n" * (gap and bool(rows)))
    print_table(listings.Listing.of(rows, columns))


def _say_more(rows: Sequence[object], table: str) -> None:
    if len(rows) > _MOST_LISTED:
        print(f"and {len(rows) - _MOST_LISTED} more, in --json and in the table {table}")


def _write_csv(rows: Sequence[Mapping[str, Any]], columns: listings.Columns) -> None:
    cells = ([row.get(key) for key in columns] for row in rows)
    write_csv(
        [list(columns), *([as_text(c) if isinstance(c, str) else c for c in r] for r in cells)]
    )
