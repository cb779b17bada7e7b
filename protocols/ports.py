"""Runs of consecutive ports, so that one number tells a client where every device is."""

import errno
import os
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

_ATTEMPTS = 200

OnClient = Callable[[str], object]  # gets the host of a client that a server is serving


class PortError(Exception):
    def __init__(self, host: str, port: int, cause: Exception) -> None:
        self.busy = getattr(cause, "errno", None) == errno.EADDRINUSE
        # Windows keeps ranges of ports for itself, and a run may pass port 65535.
        self.another_may_do = self.busy or isinstance(cause, PermissionError | OverflowError)
        reason = "it is in use" if self.busy else getattr(cause, "strerror", None) or str(cause)
        super().__init__(f"cannot listen on {host} port {port}: {reason}")


def bind_ports(host: str, first: int, transports: Sequence[str]) -> list[socket.socket]:
    """A "tcp" or "udp" socket on each port from `first` on. With 0, any free run will do."""
    for _ in range(_ATTEMPTS if first == 0 else 0):
        try:
            return _bind_run(host, 0, transports)
        except PortError as error:
            if not error.another_may_do:
                raise
    return _bind_run(host, first, transports)


def _bind_run(host: str, first: int, transports: Sequence[str]) -> list[socket.socket]:
    sockets: list[socket.socket] = []
    with ExitStack() as opened:
        for transport in transports:
            port = sockets[-1].getsockname()[1] + 1 if sockets else first
            try:
                sockets.append(opened.enter_context(_bind(host, port, transport)))
            except (OSError, OverflowError, TypeError) as error:  # the last: a malformed host name
                raise PortError(host, port, error) from None
        opened.pop_all()
    return sockets


def _bind(host: str, port: int, transport: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    tcp = transport == "tcp"
    # asyncio turns Nagle's algorithm off only on sockets that name TCP as their protocol.
    kind = (socket.SOCK_STREAM, socket.IPPROTO_TCP) if tcp else (socket.SOCK_DGRAM, 0)
    with ExitStack() as opened:
        sock = opened.enter_context(socket.socket(family, *kind))
        if tcp and not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):  # on Windows it would share the port
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((host, port))
        if tcp:
            sock.listen(1024)
        opened.pop_all()
    return sock


def allow_many_sockets() -> None:
    """A connection per RTU outgrows the usual soft limit of 1,024 open files."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def reason_of(error: Exception) -> str:
    """Why a connection failed, without the address that asyncio adds."""
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "no such host"
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if number else "no address of it takes the connection"


def notice_dead_peer(sock: socket.socket) -> None:
    """A machine that loses power closes nothing. This ends its connection within half a minute."""
    with suppress(OSError, AttributeError):  # not every system has these settings
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 5)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, 4)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 10)
