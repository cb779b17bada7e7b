"""The live page: the last steps of a run, on one screen."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gridloop import listings
from gridloop.pages import charts, figures, journal, network_chart
from gridloop.pages.detail import detail_figures
from gridloop.pages.drawing import Drawing
from gridloop.pages.elements import Elements
from gridloop.pages.frequency import frequency_figure
from gridloop.pages.model import Figure, Menu, Page, Section, Statement, Table
from gridloop.pages.network import NO_METERS, State, network_figure
from gridloop.pages.window import Window, WindowReader
from store import series
from store.database import Database
from store.runs import estimators_of, find_run, is_dead

_PANES = {"network": "map", "alarms": "journal", "devices": "links", "clients": "links"}
_NO_FREQUENCY = "This run has none of its own: it stays at the nominal one, or no phasor shows it."


class LiveView:
    """Without a run's id it follows the newest run."""

    def __init__(self, database: Database, run_id: int | None) -> None:
        self._database, self.run_id = database, run_id
        self._screen: _Screen | None = None

    def page(self, chosen: Mapping[str, int]) -> Page:
        """`chosen` is by menu."""
        database = self._database
        if not database.query("SELECT 1 FROM runs LIMIT 1"):
            return Page("gridloop", ["waiting for a run"], [])
        run = find_run(database, self.run_id)
        if self._screen is None or self._screen.drawing.run["run_id"] != run["run_id"]:
            self._screen = _Screen(
                Drawing(database, run, series.read_grid(database, run["case_hash"]))
            )
        (drawing := self._screen.drawing).follow(run)
        newest = series.newest_step(database, run["run_id"])
        sections = self._screen.sections(newest, chosen) if newest >= 0 else []
        progress = f"step {newest:,}" + ("" if run["endless"] else f" of 0 to {run['steps'] - 1:,}")
        facts = [
            "failed: its process died" if is_dead(run) else listings.status(run),
            *[drawing.time.words(newest)] * (newest >= 0 and bool(drawing.time.unit)),
            progress if newest >= 0 else "no step yet",
            f"{run['case_name']}, {len(drawing.labels):,} buses",
            f"seed {run['seed']}",
            run["clock"].replace("realtime", "real time"),
        ]
        panes = {own.name: _PANES.get(own.name, "strip") for own in sections}
        return Page(f"Run {run['run_id']}: {run['scenario']}", facts, sections, panes)


class _Screen:
    def __init__(self, drawing: Drawing) -> None:
        self.drawing, self._elements = drawing, Elements(drawing)
        self._reader = WindowReader(drawing, [])

    def sections(self, newest: int, chosen: Mapping[str, int]) -> list[Section]:
        drawing, elements = self.drawing, self._elements
        if not self._reader.estimators and (
            names := estimators_of(drawing.database, drawing.run["run_id"])
        ):
            self._reader = WindowReader(drawing, names)
        if (window := self._reader.read(newest)) is None:
            return []
        alarms = journal.alarms_and_events(drawing, elements, window)
        element = min(chosen.get("element", elements.first_branch // 3), elements.count - 1)
        frequency = frequency_figure(drawing, window.estimators, window.steps, window.has_truth)
        strip = [
            *detail_figures(drawing, elements, window, element),
            frequency or Statement("frequency", "Frequency", _NO_FREQUENCY, []),
            self._trend(window, chosen.get("trend", 0)),
        ]
        found = [
            self._network(window, alarms, chosen.get("view", 0)),
            *(alarms, journal.devices(drawing, window), journal.clients(drawing)),
            *(
                replace(s, spec=charts.in_panel(s.spec)) if isinstance(s, Figure) else s
                for s in strip
            ),
        ]
        return [own for own in found if own is not None]

    def _network(self, window: Window, alarms: Table, view: int) -> Figure:
        """As the first estimator has it, or else as it truly is. Breakers are true where known."""
        drawing, names = self.drawing, window.estimators
        views = ["voltage", "loading", *(f"error of {name}" for name in names if window.has_truth)]
        view, row = min(view, len(views) - 1), int(bool(names))
        at = window.newest(row)
        step, v = int(window.steps[at]), window.voltages[row, at]
        if names:
            where = drawing.database, drawing.run["run_id"], names[0], window.steps[[at]]
            v = np.where(series.read_unobserved(*where, drawing.grid.numbers)[0], np.nan, v)
        state, values = State.at(drawing, names[0] if names else None, step, v), {}
        if names and window.has_truth:
            state = replace(state, closed=State.at(drawing, None, step, v).closed)
        if view > 1:
            voltages = window.voltages[[0, view - 1], window.newest(0, view - 1)]
            values = {"value": np.sqrt(figures.squared_errors(voltages)[0])}
        caption = f"As {names[0]} estimates it." if names else "The true state."
        caption += f" Buses outside their voltage limits: {state.outside.sum():,}."
        caption += f" Overloaded branches: {(state.loading > 100).sum():,}."
        caption += f" Open: {(~state.closed).sum():,}. Click a bus, branch or meter."
        alarmed = {
            own for own, active in zip(alarms.elements, alarms.alerts, strict=True) if active
        }
        detailed = len(v) <= network_chart.DETAILED_BUSES
        figure = network_figure(
            drawing,
            state,
            (network_chart.VOLTAGE, network_chart.LOADING, network_chart.ERROR)[min(view, 2)],
            caption,
            Menu("view", views, {view: values}),
            self._elements.markers(alarmed) if detailed else NO_METERS,
        )
        return replace(figure, chosen=view)

    def _trend(self, window: Window, choice: int) -> Figure | None:
        """One of several figures of the estimators' work."""
        drawing, names, steps = self.drawing, window.estimators, window.steps
        makers: dict[str, Callable[[], Figure]] = {}
        if names and window.has_truth:
            makers["voltage error"] = partial(self._rmse, window)
        if names:
            makers["solve time"] = partial(self._times, window, 0)
        if names and drawing.run["clock"] == "realtime":
            makers["latency"] = partial(self._times, window, 1)
        if timeline := figures.timeline_figure(drawing, names, int(steps[0]), int(steps[-1])):
            makers["timeline"] = lambda: timeline
        if not makers:
            return None
        choice = min(choice, len(makers) - 1)
        menu = Menu("trend", list(makers), {choice: {}})
        return replace(
            list(makers.values())[choice](), name="trend", title="", menu=menu, chosen=choice
        )

    def _times(self, window: Window, view: int) -> Figure:
        figure = figures.times_figure(self.drawing, window.estimators, window.steps)
        values = figure.menu.values[view] if figure.menu else figure.data["main"].values
        return replace(
            figure, data={**figure.data, "main": replace(figure.data["main"], values=values)}
        )

    def _rmse(self, window: Window) -> Figure:
        """What stood in for an estimator is not drawn as its work."""
        drawing, steps, shares = self.drawing, window.steps, []
        by_step = figures.binned(figures.squared_errors(window.voltages), len(drawing.labels))[
            ..., 0
        ]
        for name, own in zip(window.estimators, by_step, strict=True):
            others = np.isin(
                steps,
                series.fallback_steps(drawing.database, drawing.run["run_id"], name, int(steps[0])),
            )
            own[others] = np.nan
            shares += [f"{others.mean():.0%} for {name}"] * bool(others.any())
        skipped = 1 - len(steps) / (steps[-1] + 1 - steps[0])
        caption = (
            f"Fallbacks, left out: {', '.join(shares) or 'none'}. Skipped steps: {skipped:.0%}."
        )
        return replace(
            figures.rmse_figure(drawing, window.estimators, steps, by_step), caption=caption
        )
