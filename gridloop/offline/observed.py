"""What a stored estimate really tells. The voltage of an unobserved bus is only a placeholder."""

import numpy as np

from grid.arrays import Complexes, Ints
from grid.case import Case, Topology
from grid.flows import Flows, branch_flows
from grid.network import conducting
from store import series
from store.database import Database

_SPAN = "run_id = :run AND estimator = :estimator AND step BETWEEN :first AND :last"


def observed_voltages(
    database: Database, run_id: int, estimator: str, case: Case, steps: Ints, voltages: Complexes
) -> Complexes:
    """By step and bus: NaN where the bus is unobserved, or an earlier estimate was held."""
    span = {"run": run_id, "estimator": estimator, "first": int(steps[0]), "last": int(steps[-1])}
    held = database.query(f"SELECT step FROM solves WHERE {_SPAN} AND path = 'held'", **span)
    unknown = series.read_unobserved(database, run_id, estimator, steps, case.buses.number)
    unknown[np.isin(steps, [row["step"] for row in held])] = True
    return np.where(unknown, complex(np.nan, np.nan), voltages)


def observed_flows(case: Case, topology: Topology, voltages: Complexes) -> Flows:
    """NaN beside a bus whose voltage is NaN, unless the branch is open and so carries nothing."""
    unknown = np.isnan(voltages)
    if not unknown.any():
        return branch_flows(case, topology, voltages)
    flows, branches = branch_flows(case, topology, np.where(unknown, 0, voltages)), case.branches
    beside = unknown[:, branches.from_bus] | unknown[:, branches.to_bus]
    factor = np.where(beside & conducting(case, topology), np.nan, 1)
    return Flows(flows.current * factor, flows.power * factor, flows.loading * factor)
