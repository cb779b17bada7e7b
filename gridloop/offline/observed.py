"""What a stored estimate really tells. The voltage of an unobserved bus is only a placeholder."""

import numpy as np

from grid.arrays import Complexes, Ints
from grid.case import Case, Topology
from grid.flows import Flows, branch_flows
from grid.network import conducting
from store.database import Database

_SPAN = "run_id = :run AND estimator = :estimator AND step BETWEEN :first AND :last"


def observed_voltages(
    database: Database, run_id: int, estimator: str, case: Case, steps: Ints, voltages: Complexes
) -> Complexes:
    """By step and bus: NaN where the bus is unobserved, or an earlier estimate was held."""
    span = {"run": run_id, "estimator": estimator, "first": int(steps[0]), "last": int(steps[-1])}
    held = database.query(f"SELECT step FROM solves WHERE {_SPAN} AND path = 'held'", **span)
    unknown = np.zeros(voltages.shape, bool)
    unknown[np.isin(steps, [row["step"] for row in held])] = True
    # One row a step, since a log may have millions of such flags.
    with database.reading() as connection:
        listing = "group_concat" if connection.dialect.name == "sqlite" else "string_agg"
    flagged = database.query(
        f"SELECT step, {listing}(CAST(bus AS TEXT), ' ') AS buses FROM estimates "
        f"WHERE {_SPAN} AND flag = 'unobserved' GROUP BY step",
        **span,
    )
    masks = {
        buses: np.isin(case.buses.number, np.array(buses.split(), np.int64))
        for buses in {row["buses"] for row in flagged}
    }
    position = {step: k for k, step in enumerate(steps.tolist())}
    for row in flagged:
        if row["step"] in position:
            unknown[position[row["step"]]] |= masks[row["buses"]]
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
