"""The sentences that a report leads with: who was best, by how much, and what went wrong."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gridloop import listings
from gridloop.pages.drawing import Drawing
from gridloop.pages.journal import ALARM_WORDS
from gridloop.pages.model import Statement
from gridloop.scoring.summary import ranked
from store.scores import RunScores

Row = dict[str, Any]

_MOST_NAMED, _MOST_VARIANTS = 3, 6
_SIGNIFICANT = 0.05
_BAD_METER_SIGMAS = 3.0  # as the root mean square of its residuals
_ALL_WELL = "Nothing went wrong: no step was lost, no estimator fell back, and no alarm was raised."


def run_verdict(
    drawing: Drawing, scores: RunScores, summary: Row, rows: Sequence[Row], of_grid: Sequence[str]
) -> Statement:
    """`rows` are the estimators' scores. Without a truth, `of_grid` tells how the grid stood."""
    lead = _ranking(rows) or " ".join(_worst_meter(scores))
    troubles = [*_of_run(drawing.run, summary), *_of_estimators(rows), *_of_alarms(drawing, scores)]
    if lead and not troubles:
        troubles = [_ALL_WELL]
    sentences = [lead or "This run has no estimate to score.", *of_grid, *troubles]
    return Statement("verdict", "Verdict", "", sentences)


def campaign_verdict(summary: Row) -> Statement:
    sentences = []
    for variant in (variants := summary["variants"])[:_MOST_VARIANTS]:
        rows = [row for row in summary["scores"] if row["variant"] == variant]
        if words := _ranking(rows):
            pairs = [row for row in summary["comparisons"] if row["variant"] == variant]
            opening = f"With {variant}, " if variant else ""
            sentences.append(opening + words + _evidence(rows, pairs))
    if len(variants) > _MOST_VARIANTS:
        sentences.append(f"The table below has all {len(variants)} variants.")
    if failed := summary["failed"]:
        sentences.append(
            f"Failed runs, which no figure counts: {len(failed)}. The first: {failed[0]['reason']}"
        )
    if summary["lacking"]:
        sentences.append(f"Runs that are still to be made: {summary['lacking']}.")
    worst = {
        row["estimator"]: row
        for row in sorted(summary["scores"], key=lambda r: r["fallback_share"])
    }
    sentences += _of_estimators(list(worst.values()))
    if sentences and not (failed or any(row["fallbacks"] for row in summary["scores"])):
        sentences.append("No run failed, and no estimator fell back.")
    return Statement(
        "verdict", "Verdict", "", sentences or ["This campaign has no estimate to score."]
    )


def _ranking(rows: Sequence[Row]) -> str:
    if not (scored := [row for row in ranked(rows) if row["rmse"] is not None]):
        return ""
    best, *others = scored
    error = f"an RMS voltage error of {best['rmse']:.2g} pu"
    if not others or not best["rmse"]:
        return f"{best['estimator']} had {error}."
    factors = (
        f"{row['rmse'] / best['rmse']:,.3g} times as large for {row['estimator']}" for row in others
    )
    return (
        f"{best['estimator']} was the most accurate, with {error}. It was {_listed(list(factors))}."
    )


def _evidence(rows: Sequence[Row], pairs: Sequence[Row]) -> str:
    """Whether the best one's lead over the next is significant."""
    names = [row["estimator"] for row in ranked(rows)[:2]]
    pair = next((row for row in pairs if {row["estimator"], row["against"]} == set(names)), None)
    if pair is None or pair["p_value"] is None:
        return ""
    clear = "is significant" if pair["p_value"] < _SIGNIFICANT else "could be chance"
    return (
        f" Over {pair['runs']} seeds, its lead over {names[1]} {clear} (p = {pair['p_value']:.2g})."
    )


def _worst_meter(scores: RunScores) -> Iterator[str]:
    for row in scores.worst_residuals(1):
        yield "There is no true state to score against."
        judgement = (
            "which is too large for its σ"
            if row["rms_sigmas"] > _BAD_METER_SIGMAS
            else "so none stands out"
        )
        size = f"residuals of {row['rms_sigmas']:,.1f}σ RMS"
        yield f"The worst meter is {row['meter']}, with {size}, {judgement}."


def _of_run(run: Mapping[str, Any], summary: Row) -> Iterator[str]:
    if run["status"] != "done":
        yield f"The run's status is {listings.status(run)}."
    counts = {
        "Steps that the estimator skipped": summary["skipped_steps"],
        "Steps that the simulator had ready too late": summary["overruns"],
        "Readings that were missing, stale or invalid": summary["missing_readings"],
    }
    yield from (f"{words}: {count:,}." for words, count in counts.items() if count)


def _of_estimators(rows: Sequence[Row]) -> Iterator[str]:
    yield from (f"{words}." for words in listings.unscored(rows))
    for row in rows:
        if row["fallbacks"] and row["own_steps"]:
            yield f"{row['estimator']} fell back at {row['fallback_share']:.1%} of the steps."
        if row.get("late"):
            yield f"Estimates of {row['estimator']} that took over one period: {row['late']:,}."


def _of_alarms(drawing: Drawing, scores: RunScores) -> Iterator[str]:
    alarms = scores.alarms()
    for name in dict.fromkeys(row["estimator"] for row in alarms):
        raised = [row for row in alarms if row["estimator"] == name]
        named = [
            f"{drawing.element_words(row['target'])} ({ALARM_WORDS.get(row['kind'], row['kind'])}, "
            f"from {drawing.time.words(row['first_step'])})"
            for row in raised[:_MOST_NAMED]
        ]
        if len(raised) > len(named):
            named.append(f"{len(raised) - len(named):,} more")
        yield f"{name} raised alarms on {_listed(named)}."
    delays = scores.fault_delays()
    noticed = {row["fault"] for row in delays if row["delay_steps"] is not None}
    if missed := {row["fault"]: row["kind"] for row in delays if row["fault"] not in noticed}:
        faults = _listed([f"{number} ({kind})" for number, kind in missed.items()])
        yield f"No estimator noticed fault {faults}."
    for row in scores.warnings():
        when = drawing.time.words(row["first_step"])
        yield f"{row['estimator']} warned, first at {when}: {row['message']}."


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))
