"""The results of a run or a campaign: for the terminal, as JSON or as CSV."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from grid.readers.sheet import as_text
from gridloop import listings
from gridloop.commands.output import print_table, write_csv
from gridloop.commands.unpack import catch_up
from gridloop.scoring.summary import summarise_run
from store.database import Database
from store.runs import find_run
from store.span import WHOLE, Span

_MOST_LISTED = 20


def print_scores(
    database: Database, run_id: int | None, as_json: bool, as_csv: bool = False, span: Span = WHOLE
) -> None:
    catch_up(database)
    result = summarise_run(database, find_run(database, run_id), span)
    scores, alarms = result["scores"], result["alarms"]
    if as_csv:
        return _write_csv(scores, listings.SCORES_CSV)
    if as_json:
        return _print_json(result)
    reason = f" ({result['reason']})" if result["reason"] else ""
    how = "from a log" if result["clock"] == "log" else "seed {seed}, {clock}".format(**result)
    facts = result["scenario"], how, result["status"] + reason, span.words
    print(f"run {result['run_id']}: {', '.join(filter(None, facts))}")
    _show(scores, listings.score_columns(result["clock"], scores), False)
    _show(result["worst_residuals"], listings.RESIDUALS, False)
    for key in ("missing_readings", "skipped_steps", "overruns"):
        if result[key]:
            print(f"{key.replace('_', ' ')}: {result[key]}")
    print(*(f"{words}\n" for words in listings.unscored(scores)), sep="", end="")
    _show(listings.with_errors(scores), listings.ERRORS)
    _show(scores if alarms or result["faults"] else [], listings.DETECTION)
    _show(alarms[:_MOST_LISTED], listings.ALARMS)
    _say_more(alarms, "alarms")
    _show(result["learned"], listings.LEARNED)
    _show(result["warnings"], listings.WARNINGS)


def print_campaign(
    database: Database, campaign_id: int | None, as_json: bool, as_csv: bool, span: Span
) -> dict[str, Any]:
    from gridloop.campaign.statistics import headline, summarise

    result = summarise(database, campaign_id, span)
    if as_json:
        _print_json(result)
    elif as_csv:
        _write_csv(result["scores"], listings.CAMPAIGN_CSV)
    else:
        print(headline(result))
        _show(result["scores"], listings.CAMPAIGN_SCORES, False)
        print(*(f"{words}\n" for words in listings.unscored(result["scores"])), sep="", end="")
        _show(listings.with_errors(result["scores"]), listings.ERRORS)
        scored = [row for row in result["scores"] if row["runs"]]
        first = {row["variant"]: row["estimator"] for row in reversed(scored)}
        pairs = [row for row in result["comparisons"] if row["against"] == first[row["variant"]]]
        _show(pairs, listings.COMPARISONS)
        _show(result["variant_comparisons"], listings.COMPARISONS)
        _show(result["failed"][:_MOST_LISTED], listings.FAILURES)
        _say_more(result["failed"], "runs")
    return result


def _print_json(result: Mapping[str, Any]) -> None:
    """JSON has no NaN and no infinity."""
    plain = json.loads(json.dumps(result), parse_constant=lambda _: None)
    print(json.dumps(plain, indent=2))


def _show(rows: Sequence[Mapping[str, Any]], columns: listings.Columns, gap: bool = True) -> None:
    print(end="\n" * (gap and bool(rows)))
    print_table(listings.Listing.of(rows, columns))


def _say_more(rows: Sequence[object], table: str) -> None:
    if len(rows) > _MOST_LISTED:
        print(f"and {len(rows) - _MOST_LISTED} more, in --json and in the table {table}")


def _write_csv(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    cells = ([row.get(key) for key in columns] for row in rows)
    write_csv(
        [list(columns), *([as_text(c) if isinstance(c, str) else c for c in r] for r in cells)]
    )
