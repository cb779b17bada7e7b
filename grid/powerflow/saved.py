"""A case's power flow as its file has it, compared with the solution saved in that file."""

import logging
from contextlib import suppress

import numpy as np

from grid.arrays import Complexes
from grid.case import BusType, Case, expect_case
from grid.errors import expect
from grid.powerflow.errors import PowerFlowError
from grid.powerflow.solver import PowerFlow

logger = logging.getLogger(__name__)

_FAR_PU, _FAR_DEGREES = 0.01, 2.0  # well beyond the rounding of any file


def operating_point(case: Case, q_limits: bool | None = None) -> Complexes:
    """Buses in dead islands come out as 0. By default reactive limits hold if the file asks."""
    flow = PowerFlow(case, case.topology, case.q_limits if q_limits is None else q_limits)
    return flow.solve(case.buses.load, case.generators, share=case.slack_share)


def solve_power_flow(case: Case, q_limits: bool | None = None) -> Complexes:
    """The `operating_point`, with a warning if the file holds a solution that is far from it."""
    expect(q_limits, bool | None, "q_limits", "True or False")
    q_limits = expect_case(case).q_limits if q_limits is None else q_limits
    v = operating_point(case, q_limits)
    if difference := _difference_from_saved(case, v):
        with suppress(PowerFlowError):
            if not q_limits and not _difference_from_saved(case, operating_point(case, True)):
                difference += "; within reactive limits (--q-limits) the two agree"
        logger.warning("%s: the power flow is far from the saved one: %s", case.name, difference)
    return v


def is_solved(case: Case) -> bool:
    """An unsolved file has flat angles, or only those of its transformers' vector groups."""
    saved = case.buses.voltage[(case.buses.type != BusType.ISOLATED) & ~case.buses.added]
    beyond_group_deg = np.round(np.angle(saved, deg=True), 4) % 30
    references = int(np.count_nonzero(case.buses.type == BusType.REFERENCE))
    return len(np.unique(beyond_group_deg[beyond_group_deg != 0])) > references


def _difference_from_saved(case: Case, v: Complexes) -> str | None:
    """The largest difference from the saved solution, in words, if it is far."""
    compared = (v != 0) & ~case.buses.added
    number, ours, saved = case.buses.number[compared], v[compared], case.buses.voltage[compared]
    if not (compared.any() and is_solved(case)):
        return None
    off = np.abs(np.abs(ours) - np.abs(saved))
    if off[worst := off.argmax()] > _FAR_PU:
        return f"bus {number[worst]} is at {abs(ours[worst]):.4f} pu, not {abs(saved[worst]):.4f}"
    off = np.abs(np.angle(ours / saved, deg=True))
    if off[worst := off.argmax()] > _FAR_DEGREES:
        return f"the angle of bus {number[worst]} differs by {off[worst]:.1f}°"
    return None
