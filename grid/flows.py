"""Currents, powers and loadings of the branches at given voltages."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats
from grid.case import Case, Topology
from grid.network import branch_admittances


@dataclass(frozen=True, eq=False)
class Flows:
    """Into the branch: at the from ends, then at the to ends, along the first axis."""

    current: Complexes  # per-unit
    power: Complexes
    loading: Floats  # of the more loaded end alone, as a share of its rating; NaN without one


def branch_flows(case: Case, topology: Topology, v: Complexes) -> Flows:
    """The last axis of `v` is by bus, and becomes the one by branch."""
    branches, y = case.branches, branch_admittances(case, topology)
    near, far = v[..., branches.from_bus], v[..., branches.to_bus]
    current = np.array([y.ff * near + y.ft * far, y.tf * near + y.tt * far])
    power = np.array([near, far]) * current.conj()
    size = np.abs(np.where(branches.rated_by_current, current, power))
    return Flows(
        current, power, np.fmax(size[0] / branches.from_rating, size[1] / branches.to_rating)
    )


def from_end_power(case: Case, topology: Topology, v: Complexes) -> Complexes:
    """That part of `branch_flows` alone, at a quarter of the cost."""
    branches, y = case.branches, branch_admittances(case, topology)
    near = v.take(branches.from_bus, axis=-1)
    return near * (y.ff * near + y.ft * v.take(branches.to_bus, axis=-1)).conj()
