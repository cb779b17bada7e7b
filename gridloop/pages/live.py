"""The live page: the last steps of a run. Each step is read from the database only once."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from gridloop import listings
from gridloop.listings import Listing
from gridloop.pages import charts
from gridloop.pages.figures import Drawing, binned, parts, squared_errors
from gridloop.pages.model import Dataset, Figure, Menu, Page, Section, Table
from store import incidents, series
from store.database import Database
from store.runs import estimators_of, find_run, is_dead
from store.span import Span

_MOST_STEPS, _MOST_VOLTAGES = 300, 600_000
_MOST_LISTED = 12


class LiveView:
    """Without a run's id it follows the newest run."""

    def __init__(self, database: Database, run_id: int | None) -> None:
        self._database, self.run_id = database, run_id
        self._drawing: Drawing | None = None
        self._estimators: list[str] = []
        self._voltages: dict[int, Complexes] = {}  # by step: by series, the truth first, and bus

    def page(self, chosen: Mapping[str, int]) -> Page:
        """`chosen` is by figure: the position in its menu."""
        database = self._database
        if not database.query("SELECT 1 FROM runs LIMIT 1"):
            return Page("gridloop", ["waiting for a run"], [])
        run = find_run(database, self.run_id)
        run_id = run["run_id"]
        if self._drawing is None or self._drawing.run["run_id"] != run_id:
            self._drawing = Drawing(database, run, series.read_grid(database, run["case_hash"]))
            self._estimators, self._voltages = [], {}
        newest = series.newest_step(database, run_id)
        if not self._estimators:
            self._estimators, self._voltages = estimators_of(database, run_id), {}
        sections = self._sections(self._drawing, newest, chosen) if newest >= 0 else []
        status = "failed: its process died" if is_dead(run) else listings.status(run)
        span = f" of 0 to {run['steps'] - 1:,}"
        facts = [
            status,
            f"step {newest:,}{'' if run['endless'] else span}" if newest >= 0 else "no step yet",
            f"{run['case_name']}, {len(self._drawing.labels):,} buses",
            f"seed {run['seed']}",
            run["clock"],
        ]
        return Page(f"Run {run_id}: {run['scenario']}", facts, sections)

    def _sections(self, drawing: Drawing, newest: int, chosen: Mapping[str, int]) -> list[Section]:
        database, run_id, estimators = self._database, drawing.run["run_id"], self._estimators
        width = (len(estimators) + 1) * len(drawing.labels)
        length = min(_MOST_STEPS, max(_MOST_VOLTAGES // width, 10))
        steps = series.stored_steps(database, run_id, Span(newest + 1 - length))[: 2 * length]
        if not len(steps):
            return []
        voltages, first, last = self._read(drawing, steps), int(steps[0]), int(steps[-1])
        squared, known = squared_errors(voltages), np.isfinite(voltages[0, :, 0])
        scored = bool(known.any() and estimators)
        if scored:
            now, names, what = np.sqrt(squared[:, known][:, -1]), estimators, "error (pu)"
        else:
            now = np.abs(voltages[1:, -1] if estimators else voltages[:, -1])
            names, what = estimators or [charts.TRUTH], "|V| (pu)"
        view = min(chosen.get("network", 0), len(names) - 1)
        menu = Menu("estimator", names, {view: {"value": now[view]}})
        caption = "The latest step. A click on a bus shows its voltage below."
        sections: list[Section | None] = [
            drawing.network(menu, what, caption, scored, view),
            self._traces(drawing, steps, voltages, chosen.get("voltage"), bool(known.any())),
            self._rmse(drawing, steps, squared) if scored else None,
        ]
        if estimators:
            alarms = incidents.latest_alarms(database, run_id, estimators, _MOST_LISTED)
            caption = "The newest first." if alarms else "None so far."
            times = np.array([series.read_times(database, run_id, e, steps) for e in estimators])
            sections += [
                Table("alarms", "Alarms", caption, Listing.of(alarms, listings.LATEST_ALARMS)),
                self._devices(run_id, first, last),
                drawing.times(estimators, steps, times),
            ]
        return [s for s in (*sections, drawing.timeline(estimators, first, last)) if s is not None]

    def _rmse(self, drawing: Drawing, steps: Ints, squared: Floats) -> Figure:
        """What stood in for an estimator is not drawn as its work."""
        by_step = binned(squared, squared.shape[2])[..., 0]
        shares = []
        for name, own in zip(self._estimators, by_step, strict=True):
            others = np.isin(
                steps, series.fallback_steps(self._database, drawing.run["run_id"], name)
            )
            own[others] = np.nan
            shares += [f"{others.mean():.0%} for {name}"] * bool(others.any())
        figure = drawing.rmse(self._estimators, steps, by_step)
        skipped = 1 - len(steps) / (steps[-1] + 1 - steps[0])
        caption = f"{figure.caption} Fallbacks are left out: {', '.join(shares) or 'none'}."
        return replace(figure, caption=f"{caption} Skipped steps: {skipped:.0%}.")

    def _read(self, drawing: Drawing, steps: Ints) -> Complexes:
        """By series, step and bus. In real time, any of the series may come after the others."""
        kept = {step: self._voltages.get(step) for step in steps.tolist()}
        # A series is stored in order, so it is complete up to its newest step.
        first = int(drawing.run["owner"] == "estimator")  # which has no truth
        newest = [
            max((s for s, v in self._voltages.items() if np.isfinite(v[own, 0])), default=-1)
            for own in range(first, len(self._estimators) + 1)
        ]
        settled = [v is not None and step <= min(newest, default=step) for step, v in kept.items()]
        if len(lacking := steps[settled.index(False) if False in settled else len(steps) :]):
            run_id, numbers = drawing.run["run_id"], drawing.grid.numbers
            fresh = [
                series.read_voltages(self._database, run_id, name, lacking, numbers)
                for name in (None, *self._estimators)
            ]
            kept |= zip(lacking.tolist(), np.stack(fresh, axis=1), strict=True)
        self._voltages = {step: v for step, v in kept.items() if v is not None}
        return np.stack(list(self._voltages.values()), axis=1)

    def _traces(
        self, drawing: Drawing, steps: Ints, voltages: Complexes, bus: int | None, truth: bool
    ) -> Figure:
        names, count = [charts.TRUTH, *self._estimators][not truth :], len(drawing.labels)
        bus = min(count // 3 if bus is None else bus, count - 1)
        values = {bus: parts(voltages[int(not truth) :, :, bus])}
        menu = Menu("bus", [f"bus {label}" for label in drawing.labels], values)
        data = {"main": Dataset({"step": steps.tolist()}, series=names)}
        return Figure("voltage", "Voltage", "", charts.traces(names, polar=True), data, menu, bus)

    def _devices(self, run_id: int, first: int, last: int) -> Table:
        devices = incidents.device_health(self._database, run_id, first, last)
        good = sum(device["state"] == "good" for device in devices)
        caption = f"{good:,} of {len(devices):,} are sound now. Gaps count from step {first:,}."
        caption += " Those that failed last are listed." * (len(devices) > _MOST_LISTED)
        return Table(
            "devices", "Devices", caption, Listing.of(devices[:_MOST_LISTED], listings.DEVICES)
        )
