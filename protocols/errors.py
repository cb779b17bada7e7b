"""What can go wrong between a client and a device, in any protocol."""


class LinkDown(Exception):
    """No connection could be made, or it has ended, or what came over it made no sense."""


class Refused(Exception):
    """The device has answered, and will not serve the request."""

    def __init__(self, reason: str, code: int = 0) -> None:
        super().__init__(reason)
        self.code = code  # in Modbus, the exception code


class FrameError(ValueError):
    """Bytes that the protocol does not allow."""
