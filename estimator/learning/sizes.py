"""Which rows of u move more, or less, than their sizes say.

Sizes change only on clear evidence, so a grid that moves as the model says keeps the model's own.
"""

from dataclasses import dataclass

import numpy as np

from estimator.detection.identification import locally_largest
from estimator.learning.models import ProcessModel
from grid.arrays import Bools, Floats

_MEMORY = 0.98  # what is kept of the evidence from scan to scan
_SIGNIFICANT = 20.0  # twice the log-likelihood ratio at which a size is changed
_WORTHWHILE = 0.4  # the least change of a group's variance, as a share of it
_LEAST_SIZE = 0.1  # of the model's own


@dataclass(frozen=True, eq=False)
class RowEvidence:
    """Sums over scans, by row. Ω is the variance of its t, and h the process's share of that."""

    scans: Floats
    ratio: Floats  # t²/Ω
    score: Floats  # h·(t²/Ω − 1): twice the gradient of the log-likelihood by log size²
    information: Floats  # h²: twice its Fisher information

    @classmethod
    def none(cls, rows: int) -> "RowEvidence":
        return cls(*np.zeros((4, rows)))

    def after(self, ratio: Floats, share: Floats, tested: Bools) -> "RowEvidence":
        share = share * tested
        return RowEvidence(
            _MEMORY * self.scans + tested,
            _MEMORY * self.ratio + tested * ratio,
            _MEMORY * self.score + share * (ratio - 1),
            _MEMORY * self.information + share**2,
        )

    def without(self, rows: Bools) -> "RowEvidence":
        return RowEvidence(*(~rows * sums for sums in vars(self).values()))

    def resized(self, model: ProcessModel, sizes: Floats, row_share: Floats) -> Floats:
        """By a step of Fisher scoring. `row_share` is q²·Ω, the part of Ω from a row's own step."""
        mean = (self.ratio + 1) / (self.scans + 1)
        evidence = self.scans * (mean - 1 - np.log(mean))
        restless, still = (evidence > _SIGNIFICANT) & [mean > 1, mean < 1]
        score, information = (
            np.bincount(model.groups, sums * ~restless)[model.groups]
            for sums in (self.score, self.information)
        )
        pooled = score / information.clip(1e-12)
        factor = np.select(
            [
                # A restless row raises its neighbours' statistics too.
                restless & locally_largest(evidence * restless, model.pattern),
                still,
                (pooled * score > 2 * _SIGNIFICANT) & (np.abs(pooled) > _WORTHWHILE),
            ],
            [
                1 + 0.5 * (mean - 1) / row_share.clip(1e-6),
                (1 + self.score / self.information.clip(1e-12)).clip(0.1, 1),
                (1 + pooled).clip(0.25, 25),
            ],
            1,
        )
        return np.maximum(np.sqrt(factor) * sizes, _LEAST_SIZE * model.sizes)
