"""Admittances and islands of a case under a topology.

Sparse patterns hold every branch, open ones as stored zeros, so that switching changes values
and never a pattern that a solver has analysed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grid.arrays import Bools, Complexes, Ints
from grid.case import BusType, Case, Generators, Topology
from grid.graphs import components


class BranchAdmittances(NamedTuple):
    """I_from = ff·V_from + ft·V_to and I_to = tf·V_from + tt·V_to, both into the branch."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def conducting(case: Case, topology: Topology) -> Bools:
    """The branches that are closed and touch no isolated bus."""
    in_service = case.buses.type != BusType.ISOLATED
    return topology.closed & in_service[case.branches.from_bus] & in_service[case.branches.to_bus]


def branch_admittances(case: Case, topology: Topology) -> BranchAdmittances:
    """With the series admittance y, the charging y_c and the complex ratio N = tap·exp(j·shift):

    ff = (y + y_c/2)/|N|², ft = −y/conj(N), tf = −y/N and tt = y + y_c/2, plus the end shunts.
    """
    branches, on = case.branches, conducting(case, topology)
    series = on / np.where(on, branches.impedance, 1)
    tap = topology.tap * branches.tap_factor
    ratio = tap * np.exp(1j * branches.shift)
    terminal = series + on * branches.charging / 2
    return BranchAdmittances(
        ff=terminal / tap**2 + on * branches.from_shunt,
        ft=-series / ratio.conj(),
        tf=-series / ratio,
        tt=terminal + on * branches.to_shunt,
    )


def bus_admittance(case: Case, topology: Topology) -> sparse.csr_array:
    """Y, with injected currents Y·v. Bus shunts belong to it."""
    f, t, bus = case.branches.from_bus, case.branches.to_bus, np.arange(case.n_bus)
    values = np.concatenate([*branch_admittances(case, topology), case.buses.shunt])
    rows, columns = np.concatenate([f, f, t, t, bus]), np.concatenate([f, t, f, t, bus])
    return sparse.coo_array((values, (rows, columns)), shape=(case.n_bus,) * 2).tocsr()


@dataclass(frozen=True, eq=False)
class Islands:
    """The connected parts of a grid.

    One without a reference bus, or without a running generator that holds a voltage, is dead: its
    voltages are 0. One that has a spare reference of the case is not.
    """

    label: Ints  # by bus: its island
    reference: Ints  # by island: the index of its first reference bus, or -1
    reference_phase: Complexes  # by island: exp(jθ) of that bus in the case

    @cached_property
    def live(self) -> Bools:
        """By bus."""
        return self.reference[self.label] >= 0

    def align(self, voltage: Complexes) -> Complexes:
        """`voltage` with each island rotated to put its reference bus at the case's angle."""
        rotation = self.reference_phase * np.exp(-1j * np.angle(voltage[self.reference]))
        return np.where(self.live, voltage * rotation[self.label], 0)


def voltage_sources(case: Case, generators: Generators) -> Bools:
    """By bus: whether its voltage is controlled. Without any generator, a reference bus's is."""
    if not len(generators.bus):
        return case.buses.type == BusType.REFERENCE
    controlled = np.zeros(case.n_bus, bool)
    controlled[generators.bus[generators.running & generators.regulating]] = True
    return controlled


def find_islands(case: Case, topology: Topology) -> Islands:
    on = conducting(case, topology)
    label = components(case.n_bus, case.branches.from_bus[on], case.branches.to_bus[on])
    fed = np.bincount(label, voltage_sources(case, case.generators)) > 0
    candidates = np.flatnonzero((case.buses.type == BusType.REFERENCE) & fed[label])
    candidates = np.concatenate([candidates, np.array(case.spare_references, np.int64)])
    referenced, first = np.unique(label[candidates], return_index=True)
    reference = np.full(label.max() + 1, -1)
    reference[referenced] = candidates[first]
    phase = np.exp(1j * np.angle(case.buses.voltage[reference]))
    return Islands(label, reference, phase)
