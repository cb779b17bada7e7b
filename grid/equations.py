"""The meters' equations, written once for simulator and estimators.

Each meter has two sparse rows a and b, and the quadratic form q(v) = Re[(a·v) conj(b·v)]:

    kind       a           b           reading
    p          voltage     current     q
    q          -j voltage  current     q
    vm2        voltage     voltage     q
    vm         voltage     voltage     √q
    im         current     current     √q
    va, ia     as vm, im               arg(b·v)

Values, Jacobian and the relaxation's H, with q = Tr(H·vvᴴ), all follow from the pair.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy import sparse

from grid.arrays import Complexes, Floats
from grid.case import Case, Topology, expect_case
from grid.meters import ANGLE_KINDS, VOLTAGE_KINDS, Meter, bus_indices, expect_meters
from grid.network import branch_admittances, bus_admittance


class MeterModel:
    """h(v) for a list of meters under one topology.

    `a` and `b` share one sorted CSR pattern, which is the same under every topology.
    """

    def __init__(self, case: Case, meters: Sequence[Meter], topology: Topology | None = None):
        expect_case(case)
        meters = tuple(meter.placed(case) for meter in expect_meters(meters))
        self.case, self.meters = case, meters
        self.kind = np.array([meter.kind for meter in meters], dtype=str)
        self.sigma = np.array([meter.sigma for meter in meters], dtype=float)
        self.bus = bus_indices(case, meters)
        self.is_magnitude = np.isin(self.kind, ("vm", "im"))
        self.is_angle = np.isin(self.kind, ANGLE_KINDS)
        # From 0; −1 for a meter at a bus.
        self.branch = np.array([meter.row - 1 for meter in meters], dtype=np.int64)

        n, n_branch = case.n_bus, case.n_branch
        # Rows of `_currents`: injections, from ends, to ends, then bus voltages.
        to_end = np.array([meter.end == "to" for meter in meters], dtype=bool)
        row = np.where(self.branch < 0, self.bus, n + self.branch + n_branch * to_end)
        self._row = np.where(np.isin(self.kind, VOLTAGE_KINDS), n + 2 * n_branch + self.bus, row)
        self._set_topology(case.topology if topology is None else topology)

    def _set_topology(self, topology: Topology) -> None:
        self.topology, self.b = topology, _currents(self.case, topology)[self._row]
        self.b.sort_indices()
        self._entry_row = np.repeat(np.arange(len(self._row)), np.diff(self.b.indptr))
        voltage = (self.b.indices == self.bus[self._entry_row]).astype(complex)
        is_p, is_q = ((self.kind == kind)[self._entry_row] for kind in "pq")
        self.a = self._on_pattern(np.select([is_p, is_q], [voltage, -1j * voltage], self.b.data))

    def under(self, topology: Topology | None, case: Case | None = None) -> "MeterModel":
        """The same meters after switching, or in a `case` with other branch parameters.

        It is this very object if nothing changed.
        """
        topology, case = self.case.topology if topology is None else topology, case or self.case
        if topology == self.topology and case is self.case:
            return self
        switched = copy(self)
        switched.case = case
        switched._set_topology(topology)
        return switched

    def values(self, v: Complexes) -> Floats:
        av, bv = self.a @ v, self.b @ v
        return np.select(
            [self.is_magnitude, self.is_angle], [np.abs(bv), np.angle(bv)], (av * bv.conj()).real
        )

    def residuals(self, readings: Floats, v: Complexes) -> Floats:
        """readings − h(v), with angles wrapped to ±π."""
        residual = readings - self.values(v)
        residual[self.is_angle] = (residual[self.is_angle] + np.pi) % (2 * np.pi) - np.pi
        return residual

    def jacobian(self, v: Complexes) -> sparse.csr_array:
        """∂h/∂[Re v, Im v]. The row of a magnitude or angle is 0 where its phasor is 0."""
        av, bv, row = self.a @ v, self.b @ v, self._entry_row
        inverse = np.divide(1, bv, out=np.zeros_like(bv), where=bv != 0)
        # dh = Re(g·dv)
        g = bv.conj()[row] * self.a.data + av.conj()[row] * self.b.data
        g *= np.where(self.is_magnitude, np.abs(inverse) / 2, 1)[row]
        g = np.where(self.is_angle[row], -1j * inverse[row] * self.b.data, g)
        return sparse.hstack([self._on_pattern(g.real), self._on_pattern(-g.imag)], format="csr")

    def _on_pattern(self, data: Complexes | Floats) -> sparse.csr_array:
        return sparse.csr_array((data, self.b.indices, self.b.indptr), shape=self.b.shape)


def _currents(case: Case, topology: Topology) -> sparse.csr_array:
    """Rows that turn v into injected currents, from-end and to-end currents, and v itself."""
    y = branch_admittances(case, topology)
    rows = np.tile(np.arange(case.n_branch), 2)
    columns = np.concatenate([case.branches.from_bus, case.branches.to_bus])
    ends = [
        sparse.coo_array((np.concatenate(pair), (rows, columns)), (case.n_branch, case.n_bus))
        for pair in ((y.ff, y.ft), (y.tf, y.tt))
    ]
    blocks = [bus_admittance(case, topology), *ends, sparse.eye_array(case.n_bus)]
    return sparse.vstack([block.tocsr() for block in blocks], format="csr")
