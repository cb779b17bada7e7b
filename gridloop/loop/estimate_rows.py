"""One estimator's results as rows of the database."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimator.estimate import Estimate, LearnedBranches, factors_of
from estimator.options import Options
from grid.arrays import Complexes, Floats, Ints
from grid.case import BusType, Case, Topology
from grid.network import find_islands
from grid.scan import Scan
from gridloop.loop.recording import factor_columns, voltage_columns
from scenarios.plan import EstimatorSpec
from store.packs import LAYOUTS
from store.rows import Rows

_FLAGS = np.array(LAYOUTS["estimates"].labels, object)


def bus_flags(estimate: Estimate) -> np.ndarray:
    """By bus: None, "unobserved" or "dead"."""
    return _FLAGS[_flag_codes(estimate) - 1]


def _flag_codes(estimate: Estimate) -> Ints:
    """By bus: 1 for no flag, 2 for unobserved and 3 for dead."""
    unobserved = 0 if estimate.unobserved is None else estimate.unobserved
    return np.where(estimate.voltage == 0, 3, 1 + unobserved)


class EstimateRows:
    """Takes the estimates in order, since what changes rarely is stored only when it does."""

    def __init__(self, case: Case, spec: EstimatorSpec, period_s: float) -> None:
        self._case, self._spec, self._period_s = case, spec, period_s
        self._window = spec.options.get("window", Options().window)
        self._references: tuple[Topology, Ints] | None = None
        self._stored_shape: Floats | None = None
        self._branches: LearnedBranches | None = None
        self._smoothed: Mapping[int, Complexes] = {}  # by a user's estimator, at the scan before
        self._longest_window, self._last_smoothed = 0, -1

    def of(self, scan: Scan, estimate: Estimate, times: dict[str, float | None]) -> list[Rows]:
        case, buses = self._case, self._case.buses.number
        keys = "path", "reason", "eigenvalue_ratio", "lower_bound"
        tables = {
            "solves": {key: getattr(estimate, key) for key in keys} | times,
            "estimates": voltage_columns(case, scan.step, estimate.voltage)
            | {"flag": bus_flags(estimate)},
        }
        if alarms := estimate.alarms:
            keys = "target", "kind", "sigmas", "expected"
            tables["alarms"] = {key: [getattr(alarm, key) for alarm in alarms] for key in keys}
            tables["alarms"]["rejected"] = [int(alarm.rejected) for alarm in alarms]
        # Each step is stored once, when the window has moved past all the scans that bear on it.
        if self._spec.program is not None:
            tables |= self._advance_window(estimate)
        elif len(estimate.smoothed) == self._window > 0:
            oldest = min(estimate.smoothed)
            tables["smoothed"] = voltage_columns(case, oldest, estimate.smoothed[oldest])
        if estimate.warning:
            tables["warnings"] = {"message": estimate.warning}
        if learned := estimate.learned:
            tables["learned"] = {"model": learned.model, "sigma": learned.sigma}
            shape = learned.bus_sigma / learned.sigma  # the buses' σ against each other
            if self._stored_shape is None or not np.allclose(shape, self._stored_shape):
                self._stored_shape = shape
                tables["learned_buses"] = {"bus": buses, "sigma": learned.bus_sigma}
        # During a fallback, the branch parameters that the method last learned still hold.
        if estimate.branches is not self._branches and not estimate.is_fallback:
            was, now = factors_of(case, self._branches), factors_of(case, estimate.branches)
            tables["learned_branches"] = factor_columns(now, now != was)
            self._branches = estimate.branches
        if estimate.frequency_offset is not None:
            references = self._references_under(estimate.topology or scan.topology or case.topology)
            offset_hz = estimate.frequency_offset[references] / self._period_s
            known = ~np.isnan(offset_hz)
            tables["frequencies"] = {"bus": buses[references[known]], "offset_hz": offset_hz[known]}
        if (self._spec.error_bars or self._spec.program) and estimate.error_bars:
            sigmas = estimate.error_bars.sigmas
            sigma_vm, sigma_va = np.where(np.isinf(sigmas), np.nan, sigmas)
            tables["error_bars"] = {"bus": buses, "sigma_vm": sigma_vm, "sigma_va": sigma_va}
        row_key = {"estimator": self._spec.name, "step": scan.step}
        codes = {"estimates": _flag_codes(estimate)}
        return [
            Rows(name, row_key | columns, codes=codes.get(name)) for name, columns in tables.items()
        ]

    def remaining(self) -> list[Rows]:
        """A user's smoothed states after the last scan: the oldest, or all if none is stored."""
        steps = sorted(step for step in self._smoothed if step > self._last_smoothed)
        return [
            Rows(
                "smoothed",
                {"estimator": self._spec.name}
                | voltage_columns(self._case, step, self._smoothed[step]),
            )
            for step in (steps if self._last_smoothed < 0 else steps[:1])
        ]

    def _references_under(self, topology: Topology) -> Ints:
        """The case's reference buses, and those of islands that have none of them."""
        if self._references is None or self._references[0] != topology:
            declared = np.flatnonzero(self._case.buses.type == BusType.REFERENCE)
            found = find_islands(self._case, topology).reference
            self._references = topology, np.union1d(declared, found[found >= 0])
        return self._references[1]

    def _advance_window(self, estimate: Estimate) -> dict[str, dict[str, Any]]:
        """The length of a user's window is unknown, so a step is stored once it has left it."""
        before, self._smoothed = self._smoothed, estimate.smoothed
        self._longest_window = max(self._longest_window, len(before))
        oldest = min(before, default=-1)
        if (
            oldest <= self._last_smoothed
            or oldest in self._smoothed
            or len(before) < self._longest_window
        ):
            return {}
        self._last_smoothed = oldest
        return {"smoothed": voltage_columns(self._case, oldest, before[oldest])}
