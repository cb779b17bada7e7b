"""The report on one run."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from grid.arrays import Complexes, Ints
from grid.errors import InputError
from gridloop import listings
from gridloop.pages import charts, network_chart
from gridloop.pages.digest import Digest, digest
from gridloop.pages.drawing import Drawing
from gridloop.pages.figures import over_time, polar, rmse_figure, timeline_figure, times_figure
from gridloop.pages.frequency import frequency_figure
from gridloop.pages.model import Figure, Menu, Page, Section, Table, Text
from gridloop.pages.network import State, network_figure
from gridloop.pages.operation import Operation
from gridloop.pages.tables import table
from gridloop.pages.verdict import run_verdict
from gridloop.scoring.accuracy import Accuracy
from gridloop.scoring.summary import ranked
from store import incidents, series
from store.database import Database
from store.runs import estimators_of
from store.scores import RunScores
from store.span import Span

_TRACE_BYTES, _BYTES_PER_VOLTAGE = 4_000_000, 11
_MOST_LISTED = 30
_ERRORS = "Root mean squares over the run."
_RESIDUALS = "A residual is a reading less its estimate. A healthy meter's are within about 1σ RMS."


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
    summary, estimators = scores.summary(accuracy=False), estimators_of(database, run_id)
    rows = summary["scores"]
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

    digested = digest(database, run_id, grid.numbers, span, on_part)
    rows = ranked([row | accuracy.of(row["estimator"]) if accuracy else row for row in rows])
    sections: list[Section | None] = [
        run_verdict(drawing, scores, summary, rows, operation.sentences() if operation else []),
        table("Scores", "", rows, listings.score_columns(run["clock"], rows)),
        table("Errors", _ERRORS, listings.with_errors(rows), listings.ERRORS),
        table("Worst meters", _RESIDUALS, scores.worst_residuals(10), listings.RESIDUALS),
    ]
    if len(digested.steps):
        sections += operation.tables() if operation else []
        sections += _figures(drawing, digested, operation, buses, span)
        sections += _incidents(
            drawing, scores, rows, range(span.first, int(digested.steps[-1]) + 1)
        )
    sections += _settings(database, run)
    facts = [
        f"{run['case_name']}, {len(grid.numbers):,} buses",
        f"seed {run['seed']}",
        f"{len(digested.steps):,} of {run['steps']:,} steps",
        run["clock"].replace("realtime", "real time"),
        listings.status(run),
        run["started_at"][:16].replace("T", " ") + " UTC",
    ]
    if run["clock"] == "log":
        times = (
            [" to ".join(map(drawing.time.words, digested.steps[[0, -1]]))]
            if len(digested.steps)
            else []
        )
        facts[1:4] = [f"{len(digested.steps):,} logged scans", *times]
        facts[-1] = f"estimated {facts[-1]}"
    facts += filter(None, [span.words])
    return Page(f"Run {run_id}: {run['scenario']}", facts, [s for s in sections if s is not None])


def _figures(
    drawing: Drawing,
    digested: Digest,
    operation: Operation | None,
    buses: Sequence[int],
    span: Span,
) -> list[Section | None]:
    names, steps = digested.estimators, digested.steps
    return [
        rmse_figure(drawing, names, steps, digested.by_step)
        if digested.has_truth and names
        else None,
        frequency_figure(drawing, names, steps, digested.has_truth),
        *_traces(drawing, digested, buses),
        *_networks(drawing, digested, operation),
        times_figure(drawing, names, steps) if names else None,
        timeline_figure(drawing, names, span.first, int(steps[-1])),
    ]


def _networks(drawing: Drawing, digested: Digest, operation: Operation | None) -> list[Figure]:
    """Flows and breakers are those of the last step that is drawn."""
    step, first = int(digested.steps[:: digested.stride][-1]), int(not digested.has_truth)
    if first > len(digested.estimators):
        return []
    source = None if digested.has_truth else digested.estimators[0]
    state, when = (
        State.at(drawing, source, step, digested.samples[first, -1]),
        drawing.time.words(step),
    )
    if digested.has_truth and digested.estimators:
        errors = dict(enumerate({"value": np.sqrt(squared)} for squared in digested.by_bus))
        caption = f"Each bus's RMS error over the run, with the true flows at {when}."
        menu = Menu("estimator", digested.estimators, errors)
        return [network_figure(drawing, state, network_chart.ERROR, caption, menu)]
    last = np.abs(digested.samples[first:, -1])
    values = dict(enumerate({"value": np.where(vm > 0, vm, np.nan)} for vm in last))
    menu = Menu("estimator", digested.estimators or [charts.TRUTH], values)
    found = [
        network_figure(
            drawing, state, network_chart.VOLTAGE, f"The voltages and flows at {when}.", menu
        )
    ]
    if operation is not None and np.isfinite((worst := operation.at_worst(state)).loading).any():
        caption = f"Each branch's highest loading over the run, with the flows at {when}."
        figure = network_figure(drawing, worst, network_chart.LOADING, caption)
        found.append(replace(figure, name="loading", title="Highest loadings"))
    return found


def _traces(drawing: Drawing, digested: Digest, buses: Sequence[int]) -> list[Figure]:
    """By default at a third, two thirds and the end of the grid: in the paper, 2, 4 and 6."""
    numbers, skip = drawing.grid.numbers, int(not digested.has_truth)
    thirds = [max(third * len(numbers) // 3 - 1, 0) for third in (1, 2, 3)]
    shown = list(dict.fromkeys(np.searchsorted(numbers, buses).tolist() if buses else thirds))
    samples, names = digested.samples[skip:], [charts.TRUTH, *digested.estimators][skip:]
    if not names:
        return []
    room = _TRACE_BYTES // (_BYTES_PER_VOLTAGE * samples[..., 0].size + 50)
    worst = np.argsort(-np.nan_to_num(digested.by_bus[:1]).sum(axis=0), kind="stable")[:room]
    kept, as_in_paper = sorted({*shown, *worst.tolist()}), drawing.run["scenario"] == "paper"
    values = {
        place: {"re": v.real, "im": v.imag} if as_in_paper else polar(v)
        for place, v in enumerate(samples[..., bus] for bus in kept)
    }
    menu = Menu("bus", [f"bus {drawing.labels[bus]}" for bus in kept], values)
    caption = _growth(drawing.run) if as_in_paper else ""
    if digested.stride > 1:
        caption += f"One step in {digested.stride} is drawn. "
    if len(kept) < len(numbers):
        caption += f"The menu holds {len(kept):,} buses, those of larger error; --bus adds others."
    data = over_time(drawing, digested.steps, digested.stride, {}, names)
    spec = charts.side_by_side(
        names, drawing.time, charts.RECTANGULAR if as_in_paper else charts.POLAR
    )
    return [
        Figure(f"bus{numbers[bus]}", "Voltage", caption, spec, data, menu, kept.index(bus))
        for bus in shown
    ]


def _growth(run: Mapping[str, Any]) -> str:
    """Why the paper's voltages are no grid's."""
    factors = np.ravel(json.loads(run["settings"]).get("dynamics", {}).get("transition") or 1)
    if factors.dtype.kind not in "if" or (largest := float(factors.max())) <= 1:
        return ""
    with np.errstate(over="ignore"):
        reached = np.float64(largest) ** (run["steps"] - 1)
    return (
        f"As in the paper, some voltages are multiplied by {largest:g} at every step, so they grow "
        f"to about {reached:.2g} pu by the end. That tests tracking, and is no real grid. "
    )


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
    }
    return [table(title, "", *content, _MOST_LISTED) for title, content in tables.items()]


def _settings(database: Database, run: Mapping[str, Any]) -> list[Text]:
    versions = ", ".join(
        f"{name} {version}" for name, version in json.loads(run["versions"]).items()
    )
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
