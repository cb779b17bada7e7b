"""Opening ports, with messages for the user."""

import ipaddress
import logging
import socket
from collections.abc import Sequence

from grid.errors import InputError
from protocols.ports import PortError, allow_many_sockets, bind_ports

logger = logging.getLogger(__name__)


def listed_socket(port: int, bound: socket.socket) -> socket.socket | None:
    """A master that was set up from a list expects the list's `port`, so that is opened too."""
    host, bound_port = bound.getsockname()[:2]
    if port in (0, bound_port):
        return None
    try:
        return bind_ports(host, port, ["tcp"])[0]
    except PortError as error:
        logger.warning("%s; the list's units for it are on port %d alone", error, bound_port)
        return None


def listen(
    host: str,
    port: int,
    transports: Sequence[str],
    flag: str,
    risk: str = "read every point and write every control",
) -> list[socket.socket]:
    if not host:
        raise InputError("it is empty; to listen on every interface, write 0.0.0.0", "--host")
    allow_many_sockets()
    try:
        sockets = bind_ports(host, port, transports)
    except PortError as error:
        many = f", the first of {len(transports)} free ones" if len(transports) > 1 else ""
        raise InputError(str(error) + f"; choose another {flag}{many}" * error.busy) from None
    if not ipaddress.ip_address(sockets[0].getsockname()[0]).is_loopback:
        logger.warning(
            "listening on %s: none of the protocols has authentication, so anyone who can reach "
            "it can %s",
            host,
            risk,
        )
    return sockets
