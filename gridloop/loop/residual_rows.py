"""One estimator's residuals as rows, for a run that has no truth to be scored by."""

from collections.abc import Sequence

import numpy as np

from estimator.estimate import Estimate
from grid.case import Case
from grid.meters import Meter
from grid.residuals import Residuals
from grid.scan import Scan
from store.rows import DIVERGED, Rows


class ResidualRows:
    """The residuals z - h(x) of each scan, and their running sums by meter."""

    def __init__(self, case: Case, meters: Sequence[Meter], estimator: str) -> None:
        self._residuals, self._key = Residuals(case, meters), {"estimator": estimator}
        self._case = case
        self._names = np.array([meter.label for meter in self._residuals.meters], object)
        self._rank = np.argsort(np.argsort(self._names))  # rows go in fastest in the key's order
        # Sums over joined busbars are no meters of the run, and so cannot be packed.
        self._packable = self._names.tolist() == [meter.label for meter in meters]
        self._count, self._sum, self._squares = np.zeros((3, len(self._names)))

    def of(self, scan: Scan, estimate: Estimate) -> Rows:
        case = self._case if estimate.branches is None else estimate.branches.case
        with np.errstate(all="ignore"):
            topology = estimate.topology or scan.topology
            found = self._residuals.of(scan, estimate.voltage, topology, case)
        for array in (found.values, found.weighted):
            np.clip(np.nan_to_num(array, copy=False, nan=DIVERGED), -DIVERGED, DIVERGED, out=array)
        self._count[found.meters] += 1
        self._sum[found.meters] += found.values
        self._squares[found.meters] += found.weighted**2
        order = np.argsort(self._rank[found.meters])
        columns = {
            "meter": self._names[found.meters],
            "value": found.values,
            "sigmas": found.weighted,
        }
        ordered = {key: column[order] for key, column in columns.items()}
        positions = found.meters[order] if self._packable else None
        return Rows("residuals", self._key | {"step": scan.step} | ordered, positions)

    def totals(self) -> Rows:
        """By meter, over the scans so far."""
        read = self._count > 0
        count = self._count[read]
        columns = {"meter": self._names[read], "scans": count.astype(int)}
        columns |= {
            "mean": self._sum[read] / count,
            "rms_sigmas": np.sqrt(self._squares[read] / count),
        }
        return Rows("meter_residuals", self._key | columns)
