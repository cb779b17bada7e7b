"""Numerical observability analysis, in the decoupled P–θ and Q–V model.

Active power ties angles together, and reactive power ties magnitudes. A current phasor does both,
and a current magnitude neither, since it does not tell the direction of flow. Only the network's
graph counts, with arbitrary branch weights, so no admittance can spoil the arithmetic.

With A the branch-bus incidence matrix and W those weights, a subproblem's Jacobian H has a row of A
for a flow, of AᵀWA for an injection, and of the identity for a bus whose unknown is given. A bus is
observable if every x with Hx = 0 is 0 there.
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

ZERO = 1e-7  # for the entries of a null vector, which are of order 1 or else rounding
_REMEMBERED = 16  # results, each for one set of readings under one topology


@dataclass(frozen=True, eq=False)
class Subproblem:
    """P–θ or Q–V: the measurements on one unknown for each bus, its angle or its magnitude."""

    ends: tuple[Ints, Ints]  # of the branches that conduct
    flows: Ints  # positions among those branches
    injections: Ints  # buses
    fixed: Ints  # buses whose unknown is given
    n_bus: int

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """H: the rows of flows, then of injections, then of the given buses."""
        identity = sparse.eye_array(self.n_bus, format="csr")
        incidence = identity[self.ends[0]] - identity[self.ends[1]]
        weight = sparse.diags_array(np.random.default_rng(0).uniform(1, 2, incidence.shape[0]))
        laplacian = (incidence.T @ weight @ incidence).tocsr()
        rows = [incidence[self.flows], laplacian[self.injections], identity[self.fixed]]
        return sparse.vstack(rows, format="csr")

    def null_vector(self) -> Floats:
        """A random x with Hx = 0. It is 0 at the observable buses, and only there."""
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
    """The factors of HᵀH + εI. They always exist, but a solution needs iterative refinement."""
    return factor_definite(matrix.T @ matrix + 1e-11 * sparse.eye_array(matrix.shape[1]))


def _null_part(matrix: sparse.csr_array, x: Floats) -> Floats:
    """`x` projected on the null space of `matrix`."""
    factors = factor_gain(matrix)
    for _ in range(5):
        x = x - factors.solve(matrix.T @ (matrix @ x))
    return x


class Observer:
    """Tells which buses any subset of these meters leaves unobservable."""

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
            free = [
                np.abs(problem.null_vector()) > ZERO
                for problem, _ in self.subproblems(present, topology)
            ]
            found = free[0] | free[1]
            self._known = (self._known if len(self._known) < _REMEMBERED else {}) | {key: found}
        return found.copy()

    def subproblems(
        self, present: Bools, topology: Topology, im_as_flow: bool = False
    ) -> list[tuple[Subproblem, Ints]]:
        """P–θ and Q–V, each with the positions of the meters behind its leading rows.

        With `im_as_flow`, a current magnitude without an angle counts as both flows.
        """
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
        lone_im = kind["im"] & ~im & im_as_flow
        va, dead = present & kind["va"], np.flatnonzero(~islands.live)
        # A voltage angle ties the frame to the PMUs' clock. Without one, the reference bus does.
        reference = np.delete(islands.reference, islands.label[self._bus[va]])
        ends, position = (case.branches.from_bus[on], case.branches.to_bus[on]), np.cumsum(on) - 1
        subproblems = []
        for power, voltage, given in (
            (kind["p"] | ia | lone_im, va, reference[reference >= 0]),
            (kind["q"] | im | lone_im, present & (kind["vm"] | kind["vm2"]), dead[:0]),
        ):
            flow = np.flatnonzero(present & power & (self._branch >= 0) & on[self._branch])
            injection = np.flatnonzero(present & power & (self._branch < 0))
            fixed = np.concatenate([self._bus[voltage], given, dead])
            problem = Subproblem(
                ends, position[self._branch[flow]], self._bus[injection], fixed, case.n_bus
            )
            subproblems.append(
                (problem, np.concatenate([flow, injection, np.flatnonzero(voltage)]))
            )
        return subproblems
