"""The extremes of a run's flows, gathered stretch by stretch."""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.case import Case
from grid.flows import Flows


class Loadings:
    """Peak and mean loading by branch. Without a rating, the peak is where the power is highest.

    Steps at which a flow is unknown do not count for that branch.
    """

    def __init__(self, case: Case) -> None:
        self._base_mva, self._sum = case.base_mva, np.zeros(case.n_branch)
        self._summed_steps = np.zeros(case.n_branch, np.int64)
        self._highest = np.full(case.n_branch, -1.0)
        self.peak, self.peak_mva = np.full((2, case.n_branch), np.nan)
        self.peak_step, self.overloaded = np.zeros((2, case.n_branch), np.int64)

    def add(self, steps: Ints, flows: Flows) -> None:
        mva = np.abs(flows.power).max(axis=0) * self._base_mva
        size = np.nan_to_num(np.where(np.isnan(flows.loading), mva, flows.loading), nan=-1.0)
        at = size.argmax(axis=0), np.arange(size.shape[1])
        higher = size[at] > self._highest
        for kept, new in ((self._highest, size), (self.peak, flows.loading), (self.peak_mva, mva)):
            kept[higher] = new[at][higher]
        self.peak_step[higher] = steps[at[0][higher]]
        self.overloaded += (flows.loading > 1).sum(axis=0)
        self._summed_steps += (~np.isnan(flows.loading)).sum(axis=0)
        self._sum += np.nansum(flows.loading, axis=0)

    @property
    def known(self) -> Bools:
        """Whether the flow was known at any step."""
        return self._highest >= 0

    @property
    def mean(self) -> Floats:
        return self._sum / np.where(self._summed_steps > 0, self._summed_steps, np.nan)
