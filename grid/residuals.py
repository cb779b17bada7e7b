"""Measurement residuals z − h(v) of an estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.busbars import BusbarSums
from grid.case import Case, Topology
from grid.equations import MeterModel
from grid.meters import Meter
from grid.scan import Scan


class ScanResiduals(NamedTuple):
    """For the meters that have a reading in one scan."""

    meters: Ints  # the positions of those that were read
    readings: Floats
    values: Floats  # z − h(v)
    weighted: Floats  # (z − h(v))/σ


class Residuals:
    """Computes them scan by scan, with the injections on joined busbars added up."""

    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self._sums = BusbarSums(case, meters)
        self._model = MeterModel(case, self._sums.meters)
        self.meters = self._model.meters

    def of(self, scan: Scan, v: Complexes, topology: Topology | None, case: Case) -> ScanResiduals:
        """`case` has the branch parameters that the estimate was made with."""
        scan, self._model = self._sums.of(scan), self._model.under(topology, case)
        read = np.flatnonzero(~np.isnan(scan.values))
        values = self._model.residuals(scan.values, v)[read]
        sigma = self._model.sigma if scan.sigma is None else scan.sigma
        return ScanResiduals(read, scan.values[read], values, values / sigma[read])
