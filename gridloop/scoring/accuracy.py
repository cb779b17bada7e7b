"""Errors in an engineer's terms, gathered over one pass through a run's voltages."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Case
from grid.flows import from_end_power
from grid.network import conducting
from store import series
from store.database import Database
from store.history import Networks
from store.retention import Sums, add_to
from store.rows import DIVERGED
from store.scores import views_suffice

_WITHIN_SIGMAS = 1.959964  # 95% of a normal error
_EXACT = 1e-9  # an error bar below this is that of the reference angle, which is given


class Accuracy:
    """By estimator and figure, a running sum and its count.

    A figure named rmse is sqrt(Σ|error|² / count). A coverage is the share of errors with
    |error| ≤ 1.96σ. Dead buses, and branches that are open or dead, are left out.
    """

    def __init__(
        self,
        database: Database,
        run: Mapping[str, Any],
        numbers: Ints,
        estimators: Sequence[str],
        case: Case | None,
    ) -> None:
        """`numbers` are the sorted bus numbers. Without `case` there are no flows or kilovolts."""
        self._database, self._run_id, self._numbers = database, run["run_id"], numbers
        self._estimators, self._case = estimators, case
        # For a packed or pruned run, the figures of the SQL views are worked out here as well.
        self._replaces_views = not views_suffice(run) or run["keep_steps"] is not None
        self._fallbacks = [series.fallback_steps(database, self._run_id, e) for e in estimators]
        self._sums: list[dict[str, Floats]] = [defaultdict(lambda: np.zeros(2)) for _ in estimators]
        if case is not None:
            self._order = np.searchsorted(numbers, case.buses.number)
            self._base_kv = case.buses.base_kv[np.argsort(case.buses.number)]
            self._networks = [
                Networks(database, self._run_id, e, case) for e in (None, *estimators)
            ]

    def begin_with(self, past: Sums) -> None:
        for name, sums in zip(self._estimators, self._sums, strict=True):
            sums |= {
                key: pair.copy() for key, pair in past.get(name, {}).items() if _is_accuracy(key)
            }

    @property
    def sums(self) -> Sums:
        return dict(zip(self._estimators, self._sums, strict=True))

    def add(self, steps: Ints, voltages: Complexes) -> None:
        """`voltages` are by series, the truth first, then by step and bus."""
        truth = voltages[0]
        with np.errstate(all="ignore"):
            true_flows = self._flows(0, steps, truth)
            for k, v in enumerate(voltages[1:]):
                scored = (truth != 0) & ~np.isnan(truth) & ~np.isnan(v)
                vm, va = np.abs(v) - np.abs(truth), np.angle(v / np.abs(v).clip(min=1) / truth)
                no_fallback = ~np.isin(steps, self._fallbacks[k])[:, None]
                self._add_squares(k, "rmse", np.abs(v - truth), scored)
                self._add_squares(k, "own_rmse", np.abs(v - truth), scored & no_fallback)
                if self._replaces_views:
                    self._add_for_views(k, steps, truth, np.abs(v - truth)[scored])
                self._add_squares(k, "vm_rmse_pu", vm, scored)
                self._add_squares(k, "va_rmse_deg", np.degrees(va), scored)
                bars = series.read_error_bars(
                    self._database, self._run_id, self._estimators[k], steps, self._numbers
                )
                for key, error, sigma in (("vm", vm, bars[..., 0]), ("va", va, bars[..., 1])):
                    stated = (
                        scored
                        & no_fallback
                        & ((sigma > _EXACT) | (np.abs(error) > _EXACT) & (sigma >= 0))
                    )
                    inside = np.abs(error) <= _WITHIN_SIGMAS * sigma
                    self._sums[k][f"{key}_coverage"] += inside[stated].sum(), stated.sum()
                if self._case is not None:
                    self._add_squares(
                        k, "vm_rmse_kv", vm * self._base_kv, scored & (self._base_kv > 0)
                    )
                    branches, known = self._case.branches, scored[:, self._order]
                    carrying = (
                        true_flows[1] & known[:, branches.from_bus] & known[:, branches.to_bus]
                    )
                    error = self._flows(k + 1, steps, v)[0] - true_flows[0]
                    self._add_squares(k, "p_rmse_mw", error.real, carrying)
                    self._add_squares(k, "q_rmse_mvar", error.imag, carrying)

    def of(self, estimator: str) -> dict[str, float]:
        """Its figures by name. Empty if a fallback made all its estimates."""
        if not (sums := self.sums.get(estimator)) or not sums["own_rmse"][1]:
            return {}
        means = {key: float(total / count) for key, (total, count) in sums.items() if count}
        return {key: mean**0.5 if "rmse" in key else mean for key, mean in means.items()}

    def _add_for_views(self, k: int, steps: Ints, truth: Complexes, errors: Floats) -> None:
        if len(errors):
            add_to(self._sums[k], "max_error", np.array([min(errors.max(), DIVERGED), 1]))
        smoothed = series.read_voltages(
            self._database, self._run_id, self._estimators[k], steps, self._numbers, "smoothed"
        )
        errors = np.abs(smoothed - truth)
        self._add_squares(k, "smoothed_rmse", errors, (truth != 0) & ~np.isnan(errors))

    def _add_squares(self, k: int, key: str, errors: Floats, scored: Bools) -> None:
        sizes = np.fmin(np.abs(errors[scored]), DIVERGED)
        self._sums[k][key] += sizes @ sizes, len(sizes)

    def _flows(self, source: int, steps: Ints, v: Complexes) -> tuple[Complexes, Bools]:
        """By step and branch: MW and Mvar at the from end, and whether it conducts."""
        case = self._case
        shape = len(steps), 0 if case is None else case.n_branch
        power, on = np.zeros(shape, complex), np.zeros(shape, bool)
        if case is not None:
            for part, model, topology in self._networks[source].stretches(steps.tolist()):
                power[part] = (
                    from_end_power(model, topology, v[part][:, self._order]) * case.base_mva
                )
                on[part] = conducting(case, topology)
        return power, on


def _is_accuracy(figure: str) -> bool:
    return "rmse" in figure or figure.endswith(("coverage", "max_error"))
