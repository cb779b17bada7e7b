"""What a set of readings determines, in the usual decoupled model.

Active power ties angles together, and reactive power ties magnitudes. A current phasor does both,
and a current magnitude neither, since it does not tell the direction of flow. Only the network's
graph counts, with arbitrary branch weights, so no admittance can spoil the arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from grid.arrays import Bools, Floats, Ints
from grid.case import Case, Topology
from grid.graphs import components, factor_definite
from grid.meters import KINDS, Meter, bus_indices
from grid.network import Islands, conducting, find_islands

ZERO = 1e-7
_REMEMBERED = 16


@dataclass(frozen=True, eq=False)
class Half:
    """The rows on one unknown for each bus: its angle, or its magnitude."""

    ends: tuple[Ints, Ints]  # of the branches that conduct
    flows: Ints  # positions among those branches
    injections: Ints  # buses
    fixed: Ints  # buses whose unknown is given
    n_bus: int

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Flows, then injections, then the given buses."""
        identity = sparse.eye_array(self.n_bus, format="csr")
        incidence = identity[self.ends[0]] - identity[self.ends[1]]
        weight = sparse.diags_array(np.random.default_rng(0).uniform(1, 2, incidence.shape[0]))
        laplacian = (incidence.T @ weight @ incidence).tocsr()
        rows = [incidence[self.flows], laplacian[self.injections], identity[self.fixed]]
        return sparse.vstack(rows, format="csr")

    def null_vector(self) -> Floats:
        """A random change of the unknowns that no row notices: 0 at each bus that is determined."""
        ground = np.full(len(self.fixed), self.n_bus)
        edges = [
            np.concatenate([self.ends[0][self.flows], self.fixed]),
            np.concatenate([self.ends[1][self.flows], ground]),
        ]
        label = components(self.n_bus + 1, *edges)
        count = label.max() + 1
        label, free = label[:-1], label[:-1] != label[-1]
        x = np.random.default_rng(1).uniform(1, 2, count)
        if free.any() and len(self.injections):
            # Buses that flows join move as one. Injections may tie these groups further.
            groups = sparse.csr_array(
                (free * 1.0, (np.arange(self.n_bus), label)), (self.n_bus, count)
            )
            x = _null_part(self.matrix @ groups, x)
        return x[label] * free


def factor_gain(matrix: sparse.csr_array) -> Any:
    """Damped a little, so that least squares by it must be repeated, but never fails."""
    return factor_definite(matrix.T @ matrix + 1e-11 * sparse.eye_array(matrix.shape[1]))


def _null_part(matrix: sparse.csr_array, x: Floats) -> Floats:
    """`x` projected on the null space of `matrix`."""
    factors = factor_gain(matrix)
    for _ in range(5):
        x = x - factors.solve(matrix.T @ (matrix @ x))
    return x


class Observer:
    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self._case = case
        self.kind = np.array([meter.kind for meter in meters], str)
        self._bus = bus_indices(case, meters)
        self._branch = np.array([meter.row - 1 for meter in meters], np.int64)
        to_end = np.array([meter.end == "to" for meter in meters], bool)
        self._place = np.where(self._branch < 0, -1 - self._bus, 2 * self._branch + to_end)
        self._is = {kind: self.kind == kind for kind in KINDS}
        self._graph: tuple[Topology, Islands, Bools] | None = None
        self._known: dict[bytes, Bools] = {}

    def unobserved(self, present: Bools, topology: Topology) -> Bools:
        """By bus: it is live, and the readings that are `present` do not determine its voltage."""
        key = topology.closed.tobytes() + present.tobytes()
        if (found := self._known.get(key)) is None:
            free = [np.abs(half.null_vector()) > ZERO for half, _ in self.halves(present, topology)]
            found = free[0] | free[1]
            self._known = (self._known if len(self._known) < _REMEMBERED else {}) | {key: found}
        return found.copy()

    def halves(
        self, present: Bools, topology: Topology, magnitudes_count: bool = False
    ) -> list[tuple[Half, Ints]]:
        """For angles and for magnitudes: the rows, and the meter behind each of the first ones."""
        case, kind = self._case, self._is
        if self._graph is None or self._graph[0] != topology:
            self._graph = topology, find_islands(case, topology), conducting(case, topology)
        _, islands, on = self._graph
        present = present & islands.live[self._bus]
        im, ia = present & kind["im"], present & kind["ia"]
        if im.any() or ia.any():
            im, ia = (
                im & np.isin(self._place, self._place[ia]),
                ia & np.isin(self._place, self._place[im]),
            )
        loose = kind["im"] & ~im & magnitudes_count
        va, dead = present & kind["va"], np.flatnonzero(~islands.live)
        # A voltage angle ties the frame to the PMUs' clock. Without one, the reference bus does.
        reference = np.delete(islands.reference, islands.label[self._bus[va]])
        ends, position = (case.branches.from_bus[on], case.branches.to_bus[on]), np.cumsum(on) - 1
        halves = []
        for power, voltage, given in (
            (kind["p"] | ia | loose, va, reference[reference >= 0]),
            (kind["q"] | im | loose, present & (kind["vm"] | kind["vm2"]), dead[:0]),
        ):
            flow = np.flatnonzero(present & power & (self._branch >= 0) & on[self._branch])
            injection = np.flatnonzero(present & power & (self._branch < 0))
            fixed = np.concatenate([self._bus[voltage], given, dead])
            half = Half(ends, position[self._branch[flow]], self._bus[injection], fixed, case.n_bus)
            halves.append((half, np.concatenate([flow, injection, np.flatnonzero(voltage)])))
        return halves
