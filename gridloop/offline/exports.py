"""A stored run's results as tables. Each function yields the header, and then rows step by step."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import numpy as np

from grid.arrays import Complexes, Ints
from grid.case import Case
from grid.errors import InputError, nearest
from grid.flows import Flows
from grid.meters import Meter
from grid.readers.measurements import measurement_rows, per_unit
from grid.readers.sheet import as_text
from grid.readers.times import format_time
from grid.residuals import Residuals
from grid.scan import Scan
from grid.units import engineering_unit, unit_scale
from gridloop.offline.dataset import labelled_rows
from gridloop.offline.loadings import Loadings
from gridloop.offline.observed import observed_flows, observed_voltages
from gridloop.offline.voltages import BusColumns, cells
from gridloop.scoring.network import model_of
from store import dynamics, history, series
from store.database import Database
from store.packs import LAYOUTS
from store.runs import estimators_of
from store.span import WHOLE

Rows = Iterable[Sequence[object]]
TRUTH = "truth"


class Export:
    """The tables of one run. Each choice of `export --what` is the method of that name."""

    def __init__(
        self,
        database: Database,
        run: Mapping[str, Any],
        estimator: str | None,
        engineering: bool,
        case: str | None,
        on_share: Callable[[float], None],
        timed: bool,
    ) -> None:
        self._database, self._run, self._run_id = database, dict(run), run["run_id"]
        self._estimator, self._engineering, self._case_name = estimator, engineering, case
        self._on_share = on_share
        times, basis = history.scan_times(database, run, timed)
        self.times = {step: format_time(time, basis) for step, time in times.items()}

    @cached_property
    def case(self) -> Case:
        return model_of(self._database, self._run, self._case_name)

    def units(self, meters: Sequence[Meter]) -> list[tuple[str, float]]:
        """By meter: the name of its unit, and the size of that unit in per-unit."""
        if not self._engineering:
            return per_unit(meters)
        names = [engineering_unit(self.case, meter) for meter in meters]
        return [
            (unit, unit_scale(self.case, m, unit)) for m, unit in zip(meters, names, strict=True)
        ]

    def readings(self) -> Iterator[Rows]:
        meters = history.read_meters(self._database, self._run_id)
        base = history.case_topology(self._database, self._run["case_hash"])
        return measurement_rows(meters, base, self._scans(meters), self.units(meters), self.times)

    def dataset(self) -> Iterator[Rows]:
        self._require_truth()
        meters = history.read_meters(self._database, self._run_id)
        return labelled_rows(
            self._database,
            self._run_id,
            self.case,
            meters,
            self._scans(meters),
            self.units(meters),
            self.times,
        )

    def _scans(self, meters: list[Meter]) -> Iterator[Scan]:
        if history.last_scan(self._database, self._run_id) < 0:
            raise InputError(f"run {self._run_id} has no scans", self._database.label)
        base = history.case_topology(self._database, self._run["case_hash"])
        for scan in history.read_scans(self._database, self._run, meters, base):
            yield scan
            self._on_share((scan.step + 1) / self._run["steps"])

    def estimates(self) -> Iterator[Rows]:
        names, buses = self._estimators(), BusColumns(self.case)
        yield self._header(
            "estimator", "bus", "vm_pu", "va_deg", *["vm_kv"] * self._engineering, "flag"
        )
        for name in names:
            for steps, voltages in self._voltages(name, names):
                flags = series.read_flags(self._database, self._run_id, name, steps)
                numbers = self.case.buses.number[buses.positions].tolist()
                for step, v in zip(steps.tolist(), voltages, strict=True):
                    by_bus = [flags.get((step, number), "") for number in numbers]
                    yield self._rows(step, repeat(as_text(name)), *self._polar(buses, v), by_bus)

    def truth(self) -> Iterator[Rows]:
        self._require_truth()
        buses = BusColumns(self.case)
        yield self._header("bus", "vm_pu", "va_deg", *["vm_kv"] * self._engineering)
        for steps, voltages in self._voltages(TRUTH, [TRUTH]):
            for step, v in zip(steps.tolist(), voltages, strict=True):
                yield self._rows(step, *self._polar(buses, v))

    def frequencies(self) -> Iterator[Rows]:
        return self._true_steps("true_frequencies", "stayed at its nominal frequency")

    def machines(self) -> Iterator[Rows]:
        return self._true_steps("machine_states", "has no machines")

    def _true_steps(self, table: str, if_empty: str) -> Iterator[Rows]:
        self._require_truth()
        found = dynamics.read_steps(self._database, self._run_id, table, WHOLE)
        if (first := next(found, None)) is None:
            raise InputError(f"run {self._run_id} {if_empty}", self._database.label)
        yield self._header(LAYOUTS[table].key, *LAYOUTS[table].numbers)
        for step, keys, numbers in chain([first], found):
            yield self._rows(step, keys.tolist(), *map(cells, numbers.T))
            self._on_share((step + 1) / self._run["steps"])

    def flows(self) -> Iterator[Rows]:
        names, case, branches = self._estimators(), self.case, self._branch_columns()
        kv = case.buses.base_kv[np.array([case.branches.from_bus, case.branches.to_bus])]
        amperes = 1e3 * case.base_mva / math.sqrt(3) / np.where(kv > 0, kv, np.nan)
        powers = "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"
        places = "from_bus", "to_bus", "name"
        yield self._header(
            "estimator", "branch", *powers, "loading_percent", "i_from_a", "i_to_a", *places
        )
        for name in names:
            for steps, flows in self._flows(name, names):
                for k, step in enumerate(steps.tolist()):
                    s_from, s_to = flows.power[:, k] * case.base_mva
                    numbers = s_from.real, s_from.imag, s_to.real, s_to.imag, 100 * flows.loading[k]
                    columns = map(cells, (*numbers, *np.abs(flows.current[:, k]) * amperes))
                    yield self._rows(
                        step, repeat(as_text(name)), branches[0], *columns, *branches[1:]
                    )

    def loadings(self) -> Iterator[Rows]:
        names, branches = self._estimators(), self._branch_columns()
        peaks = "peak_mva", "peak_loading_percent", "peak_step", *["peak_time"] * bool(self.times)
        header = "estimator", "branch", "from_bus", "to_bus", "name", *peaks
        yield [(*header, "mean_loading_percent", "steps_overloaded")]
        for name in names:
            found = Loadings(self.case)
            for steps, flows in self._flows(name, names):
                found.add(steps, flows)
            steps_of_peak, overloaded = (
                np.where(found.known, counts.astype(object), "").tolist()
                for counts in (found.peak_step, found.overloaded)
            )
            when = [[self.times.get(step, "") for step in steps_of_peak]] if self.times else []
            peak = cells(found.peak_mva), cells(100 * found.peak), steps_of_peak, *when
            yield zip(
                repeat(as_text(name)),
                *branches,
                *peak,
                cells(100 * found.mean),
                overloaded,
                strict=False,
            )

    def residuals(self) -> Iterator[Rows]:
        database, case, names = self._database, self.case, self._estimators()
        meters = history.read_meters(database, self._run_id)
        residuals = Residuals(case, meters)
        labels = np.array([as_text(meter.label) for meter in residuals.meters], object)
        units, sizes = (
            np.array(column) for column in zip(*self.units(residuals.meters), strict=True)
        )
        yield self._header("estimator", "meter", "value", "expected", "residual", "unit", "sigmas")
        for name in names:
            networks, parts = self._networks(name), self._voltages(name, names)
            states = (
                pair
                for steps, voltages in parts
                for pair in zip(steps.tolist(), voltages, strict=True)
            )
            step, v = -1, np.zeros(0)
            for scan in history.read_scans(database, self._run, meters, case.topology):
                while step < scan.step:
                    step, v = next(states, (self._run["steps"], v))
                if step == scan.step:
                    found = residuals.of(
                        scan, v, networks.topology_at(step), networks.case_at(step)
                    )
                    read, left = (
                        found.readings / sizes[found.meters],
                        found.values / sizes[found.meters],
                    )
                    numbers = cells(read), cells(read - left), cells(left)
                    in_sigmas = units[found.meters], cells(found.weighted, 6)
                    yield self._rows(
                        step, repeat(as_text(name)), labels[found.meters], *numbers, *in_sigmas
                    )

    def faults(self) -> Iterator[Rows]:
        self._require_truth()
        columns = "step", "target", "fault", "kind", "sigmas"
        query = f"SELECT {', '.join(columns)} FROM faults WHERE run_id = :run ORDER BY 1, 2, 3"
        rows = self._database.query(query, run=self._run_id)
        yield [
            columns,
            *(tuple((row | {"target": as_text(row["target"])}).values()) for row in rows),
        ]

    def _estimators(self) -> list[str]:
        """The truth counts as one only if it is asked for, or if there is no other."""
        known = estimators_of(self._database, self._run_id)
        if self._estimator is None and known:
            return known
        if self._estimator in known:
            return [self._estimator or ""]
        if self._estimator not in (None, TRUTH):
            hint = nearest(self._estimator or "", known or [TRUTH])
            raise InputError(f"run {self._run_id} has no estimator {self._estimator!r}; {hint}")
        self._require_truth()
        return [TRUTH]

    def _require_truth(self) -> None:
        if not series.has_truth(self._database, self._run_id):
            raise InputError(
                f"run {self._run_id} was not simulated, so it has no truth", self._database.label
            )

    def _source(self, name: str) -> str | None:
        """The estimator as the store names it, with None for the truth."""
        return (
            None
            if name == TRUTH and name not in estimators_of(self._database, self._run_id)
            else name
        )

    def _networks(self, name: str) -> history.Networks:
        return history.Networks(self._database, self._run_id, self._source(name), self.case)

    def _voltages(self, name: str, names: list[str]) -> Iterator[tuple[Ints, Complexes]]:
        numbers = self.case.buses.number
        for steps, voltages in series.voltages_in_parts(
            self._database, self._run_id, self._source(name), numbers
        ):
            yield steps, voltages
            self._on_share((names.index(name) + (steps[-1] + 1) / self._run["steps"]) / len(names))

    def _flows(self, name: str, names: list[str]) -> Iterator[tuple[Ints, Flows]]:
        networks, case, source = self._networks(name), self.case, self._source(name)
        for steps, v in self._voltages(name, names):
            if source is not None:
                v = observed_voltages(self._database, self._run_id, source, case, steps, v)
            for part, model, topology in networks.stretches(steps.tolist()):
                yield steps[part], observed_flows(model, topology, v[part])

    def _branch_columns(self) -> list[Sequence[object]]:
        branches, number = self.case.branches, self.case.buses.number
        names = [as_text(a or b) for a, b in zip(branches.name, branches.source_id, strict=True)]
        ends = number[branches.from_bus].tolist(), number[branches.to_bus].tolist()
        return [range(1, len(names) + 1), *ends, names]

    def _polar(self, buses: BusColumns, v: Complexes) -> list[Sequence[object]]:
        return [
            buses.numbers,
            *buses.polar(v),
            *([buses.kilovolts(v)] if self._engineering else []),
        ]

    def _header(self, *columns: str) -> Rows:
        return [("step", *columns, *["time"] * bool(self.times))]

    def _rows(self, step: int, *columns: Iterable[object]) -> Rows:
        time = [repeat(self.times[step])] if self.times else []
        return zip(repeat(step), *columns, *time, strict=False)
