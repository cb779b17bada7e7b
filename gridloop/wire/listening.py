"""Opening ports, with messages for the user."""

import ipaddress
import logging
import socket
from collections.abc import Sequence

from grid.errors import InputError
from protocols.ports import PortError, allow_many_sockets, bind_ports

logger = logging.getLogger(__name__)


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
            "listening on %s: Modbus and C37.118 have no authentication, so anyone who can reach "
            "it can %s",
            host,
            risk,
        )
    return sockets
