"""How the grid stood, by the first estimator: for a run that has no truth to be scored by."""

from dataclasses import replace
from typing import Any

import numpy as np

from grid.arrays import Complexes, Ints
from grid.case import Case
from gridloop import listings
from gridloop.listings import Listing
from gridloop.offline.loadings import Loadings
from gridloop.offline.observed import observed_flows, observed_voltages
from gridloop.pages.drawing import Drawing
from gridloop.pages.model import Table
from gridloop.pages.network import State, outside_limits
from store.history import Networks

_MOST_LISTED = 10


class Operation:
    """Gathers the extreme loadings and voltages of a run, one stretch of steps at a time."""

    def __init__(self, drawing: Drawing, case: Case, estimator: str) -> None:
        self._drawing, self._case, self._estimator = drawing, case, estimator
        self._networks = Networks(drawing.database, drawing.run["run_id"], estimator, case)
        self._columns = drawing.columns
        self._loadings = Loadings(case)
        self._lowest, self._highest = np.full((2, case.n_bus), np.nan)
        self._outside = np.zeros(case.n_bus, int)

    def add(self, steps: Ints, voltages: Complexes) -> None:
        """`voltages` are by step, and by bus in the order of the numbers."""
        case, database, run_id = self._case, self._drawing.database, self._drawing.run["run_id"]
        v = voltages[:, self._columns]
        v = observed_voltages(database, run_id, self._estimator, case, steps, v)
        for part, learned_case, topology in self._networks.stretches(steps.tolist()):
            self._loadings.add(steps[part], observed_flows(learned_case, topology, v[part]))
        vm = np.where(v != 0, np.abs(v), np.nan)
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(vm))
        self._highest = np.fmax(self._highest, np.fmax.reduce(vm))
        self._outside += outside_limits(case, vm).sum(axis=0)

    def sentences(self) -> list[str]:
        loadings, words = self._loadings, self._drawing.element_words
        if np.isnan(loadings.peak).all():
            found = ["No branch has both a rating and a known flow, so loadings cannot be told."]
        else:
            k = int(np.nanargmax(loadings.peak))
            found = [
                f"The highest loading is {loadings.peak[k]:.0%}, on {words(f'branch{k + 1}')}. "
                f"Branches that were ever overloaded: {np.count_nonzero(loadings.overloaded):,}."
            ]
        if np.isnan([self._case.buses.vm_min, self._case.buses.vm_max]).all():
            return [*found, "The case gives no voltage limits."]
        return [
            *found,
            f"Buses that ever left their voltage limits: {np.count_nonzero(self._outside):,}.",
        ]

    def at_worst(self, last: State) -> State:
        """With each branch's highest loading, and each bus that ever left its limits."""
        outside = (self._outside > 0)[np.argsort(self._columns)]
        return replace(last, loading=100 * self._loadings.peak, outside=outside)

    def tables(self) -> list[Table]:
        loadings, by = self._loadings, f"As {self._estimator} estimates them."
        rated_first = np.lexsort((-np.nan_to_num(loadings.peak_mva), -np.nan_to_num(loadings.peak)))
        listed = rated_first[loadings.known[rated_first]][:_MOST_LISTED]
        branches = [self._branch(k) for k in listed.tolist()]
        if unknown := np.count_nonzero(~loadings.known):
            by += f" Left out, since an end is unobservable in every scan: {unknown:,} branches."
        outside = np.argsort(-self._outside, kind="stable")[: np.count_nonzero(self._outside)]
        buses = [self._bus(k) for k in outside[:_MOST_LISTED].tolist()]
        counted = f"Buses that left the case's limits: {len(outside):,}." if buses else ""
        return [
            Table("loadings", "Most loaded branches", by, Listing.of(branches, listings.LOADINGS)),
            Table("limits", "Voltages outside limits", counted, Listing.of(buses, listings.LIMITS)),
        ]

    def _branch(self, k: int) -> dict[str, Any]:
        loadings, branches, number = self._loadings, self._case.branches, self._case.buses.number
        rated = not np.isnan(loadings.peak[k])
        return {
            "branch": k + 1,
            "name": branches.name[k] or branches.source_id[k],
            "buses": f"{number[branches.from_bus[k]]}-{number[branches.to_bus[k]]}",
            "peak_mva": loadings.peak_mva[k],
            "peak": 100 * loadings.peak[k] if rated else None,
            "when": self._drawing.time.words(loadings.peak_step[k]),
            "overloaded": loadings.overloaded[k] if rated else None,
        }

    def _bus(self, k: int) -> dict[str, Any]:
        limits = {key: getattr(self._case.buses, key)[k] for key in ("vm_min", "vm_max")}
        return {
            "bus": self._drawing.labels[self._columns[k]],
            "lowest": self._lowest[k],
            "highest": self._highest[k],
            "steps": self._outside[k],
        } | {key: limit for key, limit in limits.items() if not np.isnan(limit)}
