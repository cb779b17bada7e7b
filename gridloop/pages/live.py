"""The live page: the last steps of a run, on one screen."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress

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
from store.history import Networks
from store.runs import estimators_of, find_run, is_dead

_PANES = {"network": "map", "alarms": "journal", "devices": "links", "clients": "links"}
_NO_FREQUENCY = "It stays at its nominal value in this run, or no PMU measures it."


class LiveView:
    """Builds the page anew for each request. Without a run's id it follows the newest run."""

    def __init__(self, database: Database, run_id: int | None) -> None:
        self._database, self.run_id = database, run_id
        self._screen: _Screen | None = None

    def page(self, chosen: Mapping[str, int]) -> Page:
        """`chosen` has the user's choice from each menu, by the menu's name."""
        database = self._database
        if not database.query("SELECT 1 FROM runs LIMIT 1"):
            return Page("gridloop", ["waiting for a run"], [])
        run = find_run(database, self.run_id)
        if self._screen is None or self._screen.drawing.run["run_id"] != run["run_id"]:
            grid = series.read_grid(database, run["case_hash"])
            self._screen = _Screen(Drawing(database, run, grid))
        self._screen.drawing.follow(run)
        newest = series.newest_step(database, run["run_id"])
        sections = self._screen.sections(newest, chosen) if newest >= 0 else []
        panes = {section.name: _PANES.get(section.name, "strip") for section in sections}
        facts = list(_facts(self._screen.drawing, newest))
        return Page(f"Run {run['run_id']}: {run['scenario']}", facts, sections, panes)


def _facts(drawing: Drawing, newest: int) -> Iterator[str]:
    """What stands beside the title. `newest` is -1 before the first step."""
    run = drawing.run
    yield "failed: its process died" if is_dead(run) else listings.status(run)
    if newest < 0:
        yield "no step yet"
    else:
        if drawing.time.unit:
            yield drawing.time.words(newest)
        yield f"step {newest:,}" + ("" if run["endless"] else f" of 0 to {run['steps'] - 1:,}")
    yield f"{run['case_name']}, {len(drawing.labels):,} buses"
    yield f"seed {run['seed']}"
    yield run["clock"].replace("realtime", "real time")


class _Screen:
    """The panels of one run, with what they keep from one request to the next."""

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
            alarms,
            journal.devices(drawing, window),
            journal.clients(drawing),
            *(
                replace(s, spec=charts.in_panel(s.spec)) if isinstance(s, Figure) else s
                for s in strip
            ),
        ]
        return [section for section in found if section is not None]

    def _state(self, window: Window) -> State:
        """As the first estimator has it, or else as it truly is. Breakers are true where known."""
        drawing = self.drawing
        if not window.estimators:
            at = window.newest(0)
            return State.at(drawing, None, int(window.steps[at]), window.voltages[0, at])
        at, name, run_id = window.newest(1), window.estimators[0], drawing.run["run_id"]
        (unobserved,) = series.read_unobserved(
            drawing.database, run_id, name, window.steps[[at]], drawing.grid.numbers
        )
        step, v = int(window.steps[at]), np.where(unobserved, np.nan, window.voltages[1, at])
        state = State.at(drawing, name, step, v)
        if not window.has_truth or drawing.model is None:
            return state
        true_networks = Networks(drawing.database, run_id, None, drawing.model, step)
        return replace(state, closed=true_networks.topology_at(step).closed)

    def _network(self, window: Window, alarms: Table, view: int) -> Figure:
        """The views are voltage, loading, and then each estimator's error."""
        drawing, names, state = self.drawing, window.estimators, self._state(window)
        views = ["voltage", "loading", *(f"error of {name}" for name in names if window.has_truth)]
        view, values = min(view, len(views) - 1), {}
        if view > 1:
            voltages = window.voltages[[0, view - 1], window.newest(0, view - 1)]
            values = {"value": np.sqrt(figures.squared_errors(voltages)[0])}
        caption = f"As {names[0]} estimates it." if names else "The true state."
        caption += f" Buses outside their voltage limits: {state.outside.sum():,}."
        caption += f" Overloaded branches: {(state.loading > 100).sum():,}."
        caption += f" Open: {(~state.closed).sum():,}. Click a bus, branch or meter."
        alarmed = set(compress(alarms.elements, alarms.alerts))
        detailed = len(drawing.labels) <= network_chart.DETAILED_BUSES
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
        # The menu offers the timeline only if it has entries, so it is built even when not chosen.
        if timeline := figures.timeline_figure(drawing, names, int(steps[0]), int(steps[-1])):
            makers["timeline"] = lambda: timeline
        if not makers:
            return None
        choice = min(choice, len(makers) - 1)
        figure, menu = list(makers.values())[choice](), Menu("trend", list(makers), {choice: {}})
        return replace(figure, name="trend", title="", menu=menu, chosen=choice)

    def _times(self, window: Window, view: int) -> Figure:
        figure = figures.times_figure(self.drawing, window.estimators, window.steps)
        values = figure.menu.values[view] if figure.menu else figure.data["main"].values
        return replace(
            figure, data={**figure.data, "main": replace(figure.data["main"], values=values)}
        )

    def _rmse(self, window: Window) -> Figure:
        """The steps at which an estimator fell back are left out of its curve."""
        drawing, steps, shares = self.drawing, window.steps, []
        by_bus = figures.squared_errors(window.voltages)
        by_step = figures.binned(by_bus, len(drawing.labels))[..., 0]
        database, run_id = drawing.database, drawing.run["run_id"]
        for row, name in enumerate(window.estimators):
            fell_back = np.isin(steps, series.fallback_steps(database, run_id, name, int(steps[0])))
            if fell_back.any():
                by_step[row, fell_back] = np.nan
                shares.append(f"{fell_back.mean():.0%} for {name}")
        skipped = 1 - len(steps) / (steps[-1] + 1 - steps[0])
        caption = f"Fallbacks, left out: {', '.join(shares) or 'none'}."
        figure = figures.rmse_figure(drawing, window.estimators, steps, by_step)
        return replace(figure, caption=f"{caption} Skipped steps: {skipped:.0%}.")
