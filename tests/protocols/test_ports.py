"""Runs of consecutive ports, on loopback."""

import errno
import socket

import pytest

from protocols import ports


def test_a_host_that_cannot_be_encoded_is_a_port_error():
    with pytest.raises(ports.PortError, match=r"cannot listen on é\.\.x port 0"):
        ports.bind_ports("é..x", 0, ["tcp"])


@pytest.mark.parametrize("failure", [OverflowError(), OSError(errno.EADDRINUSE, "")])
def test_a_free_run_is_sought_again_if_it_is_cut_short(monkeypatch, failure):
    """Where the system hands out ports up to 65535, a run can pass the last one."""
    bind, failures = ports._bind, [failure]

    def failing_once(host, port, transport):
        if port and failures:
            raise failures.pop()
        return bind(host, port, transport)

    monkeypatch.setattr(ports, "_bind", failing_once)
    first, second = ports.bind_ports("127.0.0.1", 0, ["tcp", "udp"])
    with first, second:
        assert second.getsockname()[1] == first.getsockname()[1] + 1
        assert second.type == socket.SOCK_DGRAM
