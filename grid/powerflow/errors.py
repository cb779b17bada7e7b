"""The failure of a power flow."""


class PowerFlowError(RuntimeError):
    """No operating point was found."""
