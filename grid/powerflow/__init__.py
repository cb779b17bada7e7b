"""AC power flow."""

from grid.powerflow.errors import PowerFlowError
from grid.powerflow.saved import operating_point, solve_power_flow
from grid.powerflow.solver import PowerFlow

__all__ = ["PowerFlow", "PowerFlowError", "operating_point", "solve_power_flow"]
