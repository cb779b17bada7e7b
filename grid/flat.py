"""A flat start that respects phase shifters, so that a 150° transformer is no obstacle."""

import numpy as np
from scipy import sparse

from grid.arrays import Complexes, Floats
from grid.case import Case, Topology
from grid.graphs import factor_definite
from grid.network import Islands, conducting


def flat_voltage(case: Case, topology: Topology, islands: Islands) -> Complexes:
    """1 pu at every live bus, at the angles that the phase shifters give without load."""
    branches, on = case.branches, conducting(case, topology)
    flat = islands.reference_phase[islands.label]
    if branches.shift[on].any():
        ends = branches.from_bus[on], branches.to_bus[on]
        links = np.exp(1j * branches.shift[on]) / np.abs(branches.impedance[on])
        anchor = np.zeros(case.n_bus)
        anchor[islands.reference[islands.reference >= 0]] = 1
        flat = synchronise(sparse.coo_array((links, ends), (case.n_bus,) * 2), anchor)
    return islands.align(flat)


def unloaded_magnitudes(case: Case, topology: Topology) -> Floats:
    """The magnitudes near 1 pu that best fit the tap ratios, stiff branches counting most."""
    on, identity = conducting(case, topology), sparse.eye_array(case.n_bus, format="csr")
    across = identity[case.branches.from_bus[on]] - identity[case.branches.to_bus[on]]
    weighted = across.T @ sparse.diags_array(1 / np.abs(case.branches.impedance[on]))
    factors = factor_definite(weighted @ across + 1e-3 * identity)
    return np.exp(factors.solve(weighted @ np.log(topology.tap[on])))


def synchronise(links: sparse.coo_array, start: Floats) -> Complexes:
    """Unit phasors u whose u_i·conj(u_j) best fit the links' angles, weighted by their sizes.

    They are those of the lowest eigenvector of the links' Laplacian, by inverse iteration.
    """
    both = sparse.csc_array(links + links.conj().T)
    degree = abs(both).sum(axis=0)
    factors = factor_definite(sparse.diags_array(degree * (1 + 1e-10) + 1e-12) - both)
    u = start.astype(complex)
    for _ in range(6):
        u = factors.solve(u)
    return np.exp(1j * np.angle(u))
