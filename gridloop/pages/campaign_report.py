"""The report on a campaign: its statistics, and then its first run in detail."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from grid.arrays import Floats
from gridloop import listings
from gridloop.campaign.statistics import half_width, headline, summarise
from gridloop.pages import charts
from gridloop.pages.digest import digest
from gridloop.pages.drawing import Drawing
from gridloop.pages.figures import binned, over_time, positive
from gridloop.pages.model import Dataset, Figure, Menu, Page, Section, Table, Text
from gridloop.pages.run_report import run_page
from gridloop.pages.tables import table
from gridloop.pages.time_axis import TimeAxis
from gridloop.pages.verdict import campaign_verdict
from store import campaigns, series
from store.database import Database
from store.runs import find_run
from store.span import Span

_MOST_POINTS, _MOST_VALUES = 500, 100_000
_PAIRED = (
    "The mean of the differences between runs with the same seed, with its interval and the paired "
    "t-test. A negative one, and a win, mean the smaller error. No p is corrected for their number."
)


def campaign_page(database: Database, campaign_id: int, buses: Sequence[int], span: Span) -> Page:
    summary = summarise(database, campaign_id, span)
    done = [run for run in campaigns.runs_of(database, campaign_id) if run["status"] == "done"]
    intervals = "The mean of the runs' RMSE, with Student's 95% interval."
    errors = listings.with_errors(summary["scores"])
    sections: list[Section] = [
        campaign_verdict(summary),
        table("Scores", intervals, summary["scores"], listings.CAMPAIGN_SCORES),
        table("Errors", "The means over the runs.", errors, listings.ERRORS),
    ]
    traces: list[Section] = []
    details: list[Section] = []
    if done:
        first = find_run(database, done[0]["run_id"])
        example = run_page(database, first, buses, span, lambda _: None)
        variant = summary["variants"][done[0]["variant"]]
        which = f"Run {first['run_id']}, seed {first['seed']} {variant}".strip()
        for section in example.sections:
            if section.name not in ("verdict", "scores", "errors", "rmse"):
                captioned = replace(section, caption=f"{which}. {section.caption}")
                (traces if section.name.startswith("bus") else details).append(captioned)
    if _estimators(summary):
        sections += _by_variant(summary) if len(summary["variants"]) > 1 else []
        sections.append(_by_step(database, summary, done, span))
    sections += [
        *traces,
        table("Estimators compared", _PAIRED, summary["comparisons"], listings.COMPARISONS),
        table("Variants compared", _PAIRED, summary["variant_comparisons"], listings.COMPARISONS),
        table("Failed runs", "No figure counts them.", summary["failed"], listings.FAILURES),
        Text("command", "Repeat this campaign", "", summary["command"]),
        *(s for s in details if not isinstance(s, Table) or s.listing.rows),
    ]
    title, _, facts = headline(summary).partition(", seeds")
    return Page(f"C{title[1:]}", f"seeds{facts}".split(", "), sections)


def _estimators(summary: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(row["estimator"] for row in summary["scores"]))


def _by_variant(summary: dict[str, Any]) -> list[Figure]:
    estimators, variants = _estimators(summary), summary["variants"]
    values = {
        key: np.full((len(estimators), len(variants)), np.nan) for key in ("rmse", "low", "high")
    }
    for row in summary["scores"]:
        cell = estimators.index(row["estimator"]), variants.index(row["variant"])
        for key in values:
            values[key][cell] = row[key]
    data = Dataset({"variant": variants}, _drawable(**values), estimators)
    caption = "Bars are 95% intervals. One that reaches 0 is cut at a tenth of its mean."
    return [
        Figure(
            "sweep", "RMSE by variant", caption, charts.sweep(estimators, variants), {"main": data}
        )
    ]


def _by_step(
    database: Database, summary: dict[str, Any], done: list[dict[str, Any]], span: Span
) -> Figure:
    estimators, variants = _estimators(summary), sorted({run["variant"] for run in done})
    ids = {run["variant"]: run["run_id"] for run in done}
    examples = {variant: find_run(database, run_id) for variant, run_id in ids.items()}
    length = min(max(run["steps"] for run in examples.values()), span.last + 1) - span.first
    room = max(_MOST_VALUES // (len(variants) * len(estimators)), 10)
    stride, values = math.ceil(length / min(_MOST_POINTS, room)), {}
    for place, variant in enumerate(variants):
        numbers, runs = series.read_grid(database, examples[variant]["case_hash"]).numbers, []
        for run in (run for run in done if run["variant"] == variant):
            run_digest = digest(database, run["run_id"], numbers, span)
            squared = np.full((len(estimators), length), np.nan)
            for name, errors in zip(run_digest.estimators, run_digest.by_step, strict=True):
                if name in estimators:
                    squared[estimators.index(name), run_digest.steps - span.first] = errors
            runs.append(binned(squared, stride))
        mean, half = binned(np.stack(runs, -1), len(runs))[..., 0], half_width(np.array(runs))
        values[place] = _drawable(*np.sqrt([mean, (mean - half).clip(min=0), mean + half]))
    over = f", runs and {stride} steps" if stride > 1 else " and runs"
    labels = [summary["variants"][variant] for variant in variants]
    first = examples[variants[0]]
    drawing = Drawing(database, first, series.read_grid(database, first["case_hash"]))
    if any(TimeAxis.of(database, run).pace != drawing.time.pace for run in examples.values()):
        drawing.time = TimeAxis()  # the variants have only their steps in common
    data = over_time(drawing, span.first + np.arange(length), stride, values[0], estimators)
    return Figure(
        "rmse",
        "Voltage error",
        f"The root mean square of |estimate − truth|² over live buses{over}. The band is the 95% "
        "interval of that mean; where it reaches 0, it is cut at a tenth of the line.",
        charts.curves(estimators, drawing.time, charts.RMSE, band=True),
        data,
        Menu("variant", labels, values) if labels != [""] else None,
    )


def _drawable(rmse: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
    low = np.maximum(low, rmse / 10)
    return {"rmse": positive(rmse), "low": positive(low), "high": positive(high)}
