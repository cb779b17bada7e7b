"""The extremes of a run's flows, gathered stretch by stretch."""

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Case
from grid.flows import Flows


class Loadings:
    """By branch. The peak is that of the loading, or for a branch without a rating of the power."""

    def __init__(self, case: Case) -> None:
        self._base_mva, self._steps, self._sum = case.base_mva, 0, np.zeros(case.n_branch)
        self._highest = np.full(case.n_branch, -1.0)
        self.peak, self.peak_mva = np.full((2, case.n_branch), np.nan)
        self.peak_step, self.overloaded = np.zeros((2, case.n_branch), np.int64)

    def add(self, steps: Ints, flows: Flows) -> None:
        mva = np.abs(flows.power).max(axis=0) * self._base_mva
        size = np.nan_to_num(np.where(np.isnan(flows.loading), mva, flows.loading))
        at = size.argmax(axis=0), np.arange(size.shape[1])
        higher = size[at] > self._highest
        for kept, own in ((self._highest, size), (self.peak, flows.loading), (self.peak_mva, mva)):
            kept[higher] = own[at][higher]
        self.peak_step[higher] = steps[at[0][higher]]
        self.overloaded += (flows.loading > 1).sum(axis=0)
        self._steps, self._sum = self._steps + len(steps), self._sum + flows.loading.sum(axis=0)

    @property
    def mean(self) -> Floats:
        return self._sum / max(self._steps, 1)
