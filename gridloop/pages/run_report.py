"""The report on one run."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from grid.arrays import Complexes, Ints
from grid.errors import InputError
from gridloop import listings
from gridloop.listings import Listing
from gridloop.pages import charts
from gridloop.pages.digest import Digest, digest
from gridloop.pages.figures import Drawing, parts
from gridloop.pages.frequency import frequency_figure
from gridloop.pages.model import Dataset, Figure, Menu, Page, Section, Table, Text
from gridloop.pages.operation import Operation
from gridloop.scoring.accuracy import Accuracy
from gridloop.scoring.summary import ranked
from store import incidents, series
from store.database import Database
from store.runs import estimators_of
from store.scores import RunScores
from store.span import Span

_TRACE_BYTES, _BYTES_PER_VOLTAGE = 4_000_000, 11
_MOST_LISTED = 30


def run_page(
    database: Database,
    run: Mapping[str, Any],
    buses: Sequence[int],
    span: Span,
    on_share: Callable[[float], None],
) -> Page:
    run_id, grid = run["run_id"], series.read_grid(database, run["case_hash"])
    if unknown := [bus for bus in buses if bus not in grid.numbers]:
        raise InputError(f"{run['case_name']} has no bus {unknown[0]}", "--bus")
    span.check_within(run)
    # In this order, so that in a live run no estimator has a row but no voltages yet.
    scores = RunScores(database, run, span)
    rows, estimators = scores.summary(accuracy=False)["scores"], estimators_of(database, run_id)
    drawing, operation, accuracy = Drawing(database, run, grid), None, None
    if rows and series.has_truth(database, run_id):
        accuracy = Accuracy(database, run, grid.numbers, estimators, drawing.model)
        accuracy.begin_with(scores.past)
    elif rows and drawing.model is not None:
        operation = Operation(drawing, drawing.model, estimators[0])

    def on_part(steps: Ints, voltages: Complexes) -> None:
        on_share((steps[-1] + 1) / run["steps"])
        if accuracy is not None:
            accuracy.add(steps, voltages)
        if operation is not None:
            operation.add(steps, voltages[1])

    own = digest(database, run_id, grid.numbers, span, on_part)
    rows = ranked([row | accuracy.of(row["estimator"]) if accuracy else row for row in rows])
    columns, unscored = listings.score_columns(run["clock"], rows), listings.unscored(rows)
    sections: list[Section | None] = [
        Table(
            "scores", "Scores", "".join(f"{own}. " for own in unscored), Listing.of(rows, columns)
        ),
        Table("errors", "Errors", "", Listing.of(listings.with_errors(rows), listings.ERRORS)),
    ]
    if len(own.steps):
        sections += operation.tables() if operation else []
        sections += _figures(drawing, own, buses, span)
        sections += _incidents(drawing, scores, rows, range(span.first, int(own.steps[-1]) + 1))
    sections += _settings(database, run)
    facts = [
        f"{run['case_name']}, {len(grid.numbers):,} buses",
        f"seed {run['seed']}",
        f"{len(own.steps):,} of {run['steps']:,} steps",
        run["clock"],
        listings.status(run),
        run["started_at"][:16].replace("T", " ") + " UTC",
    ]
    if run["clock"] == "log":
        times = [" to ".join(map(drawing.when, own.steps[[0, -1]]))] if len(own.steps) else []
        facts[1:4] = [f"{len(own.steps):,} logged scans", *times]
        facts[-1] = f"estimated {facts[-1]}"
    facts += filter(None, [span.words])
    return Page(f"Run {run_id}: {run['scenario']}", facts, [s for s in sections if s is not None])


def _figures(
    drawing: Drawing, own: Digest, buses: Sequence[int], span: Span
) -> list[Section | None]:
    database, run_id, steps = drawing.database, drawing.run["run_id"], own.steps
    scored = own.has_truth and bool(own.estimators)
    figures: list[Section | None] = [
        drawing.rmse(own.estimators, steps, own.by_step) if scored else None,
        frequency_figure(drawing, own.estimators, steps, own.has_truth),
        *_traces(drawing, own, buses),
    ]
    if scored:
        menu = Menu(
            "estimator", own.estimators, dict(enumerate({"value": np.sqrt(b)} for b in own.by_bus))
        )
        figures.append(drawing.network(menu, "RMSE (pu)", "Each bus's error over the run.", True))
    else:
        last = np.abs(own.samples[0 if own.has_truth else 1 :, -1])
        menu = Menu(
            "estimator",
            own.estimators or [charts.TRUTH],
            dict(enumerate({"value": v} for v in last)),
        )
        caption = "There is no error to show, so these are the voltages at the end."
        figures.append(drawing.network(menu, "|V| (pu)", caption, False))
    if own.estimators:
        times = np.array([series.read_times(database, run_id, e, steps) for e in own.estimators])
        figures.append(drawing.times(own.estimators, steps, times))
    return [*figures, drawing.timeline(own.estimators, span.first, int(steps[-1]))]


def _traces(drawing: Drawing, own: Digest, buses: Sequence[int]) -> list[Figure]:
    """By default at a third, two thirds and the end of the grid: in the paper, 2, 4 and 6."""
    numbers, skip = drawing.grid.numbers, int(not own.has_truth)
    thirds = [max(third * len(numbers) // 3 - 1, 0) for third in (1, 2, 3)]
    shown = list(dict.fromkeys(np.searchsorted(numbers, buses).tolist() if buses else thirds))
    samples, names = own.samples[skip:], [charts.TRUTH, *own.estimators][skip:]
    room = _TRACE_BYTES // (_BYTES_PER_VOLTAGE * samples[..., 0].size + 50)
    worst = np.argsort(-np.nan_to_num(own.by_bus[:1]).sum(axis=0), kind="stable")[:room]
    kept = sorted({*shown, *worst.tolist()})
    values = {place: parts(samples[..., bus]) for place, bus in enumerate(kept)}
    menu = Menu("bus", [f"bus {drawing.labels[bus]}" for bus in kept], values)
    caption = f"One step in {own.stride} is drawn. " if own.stride > 1 else ""
    if len(kept) < len(numbers):
        caption += f"The menu holds {len(kept):,} buses, those of larger error; --bus adds others."
    data = {"main": Dataset({"step": drawing.axis(own.steps[:: own.stride])}, series=names)}
    spec = drawing.along(charts.traces(names, polar=not own.has_truth))
    return [
        Figure(f"bus{numbers[bus]}", "Voltage", caption, spec, data, menu, kept.index(bus))
        for bus in shown
    ]


def _incidents(
    drawing: Drawing, scores: RunScores, rows: list[dict[str, Any]], steps: range
) -> list[Table]:
    alarms, faults = scores.alarms(), scores.fault_delays()
    health = incidents.device_health(drawing.database, drawing.run["run_id"], steps[0], steps[-1])
    devices = [row for row in health if row["gaps"]]
    tables = {
        "Detection": (rows if alarms or faults else [], listings.DETECTION),
        "Faults": (faults, listings.FAULTS),
        "Alarms": (alarms, listings.ALARMS),
        "Warnings": (scores.warnings(), listings.WARNINGS),
        "Learned process noise": (scores.learned_noise(), listings.LEARNED),
        "Devices with gaps": (devices, listings.DEVICES),
        "Largest residuals": (scores.worst_residuals(10), listings.RESIDUALS),
    }
    return [
        Table(
            title.lower(),
            title,
            f"The first {_MOST_LISTED} of {len(own):,}." if len(own) > _MOST_LISTED else "",
            Listing.of(own[:_MOST_LISTED], columns),
        )
        for title, (own, columns) in tables.items()
    ]


def _settings(database: Database, run: Mapping[str, Any]) -> list[Text]:
    versions = ", ".join(f"{name} {own}" for name, own in json.loads(run["versions"]).items())
    made = Text("versions", "Made with", "", f"{versions}\ncase hash {run['case_hash']}")
    if found := database.query("SELECT toml FROM sources WHERE run_id = :run", run=run["run_id"]):
        file = shlex.quote(f"./{run['scenario']}.toml")
        caption = f"Save this beside any files that it names, and type: gridloop run {file}"
        return [Text("settings", "Repeat this run", caption, found[0]["toml"]), made]
    caption = "This run's scenario file is not in the database. These are its resolved settings."
    caption = "What `gridloop solve` was given." if run["clock"] == "log" else caption
    return [
        Text("settings", "Settings", caption, json.dumps(json.loads(run["settings"]), indent=1)),
        made,
    ]
