"""A tap for tshark, and outstations of ours that have no grid behind them."""

import asyncio
import select
import socket
import subprocess
import threading
from collections import defaultdict
from contextlib import asynccontextmanager, closing, suppress

import numpy as np

from protocols.dnp3 import outstation as dnp3
from protocols.dnp3.master import Dnp3Master
from protocols.iec104 import outstation as iec104
from protocols.iec104.link import Windows
from protocols.iec104.master import Iec104Master
from protocols.telecontrol.reporting import Reporter, Table
from protocols.telecontrol.station import Outcome, Station
from protocols.telecontrol.tcp import Server

NOON_MS = 1_782_907_200_123  # 1 July 2026, 12:00:00.123 UTC
USUAL_PORTS = {"iec104": 2404, "dnp3": 20000}


class Tap:
    """It passes connections on to a port, one after another, and keeps what goes each way."""

    def __init__(self, port):
        self._listener, self._target = socket.create_server(("127.0.0.1", 0)), port
        self.port, self._seen = self._listener.getsockname()[1], []
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                with client, suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as server:  # fmt: skip
                    self._pass_on(client, server)

    def _pass_on(self, client, server):
        for sock in (client, server):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := (source := select.select([client, server], [], [])[0][0]).recv(1400):
            self._seen.append(f"{'I' if source is client else 'O'} 0000 {data.hex(' ')}\n")
            (server if source is client else client).sendall(data)

    def decoded(self, folder, protocol, replies_only=False):
        """tshark's account of it all, in which it must find no fault. This ends the tap."""
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        capture, ports = folder / "tap.pcap", f"40000,{USUAL_PORTS[protocol]}"
        command = ["text2pcap", "-q", "-D", "-T", ports, "-", capture]
        subprocess.run(command, input="".join(self._seen), text=True, check=True)
        text = subprocess.check_output(
            ["tshark", "-r", capture, "-V", *["-Y", "tcp.dstport == 40000"] * replies_only],
            text=True,
            stderr=subprocess.DEVNULL,
        )
        faults = "Malformed", "Expert Info (Error", "incorrect", "<ERR", "[Bad"
        assert not [line for line in text.splitlines() if any(fault in line for fault in faults)]
        return text


class Heard:
    """A master's listener."""

    def __init__(self):
        self.by_format, self.batches, self.interrogations_due = defaultdict(dict), [], 0

    def take(self, values, cause):
        self.batches.append((values, cause))
        self.by_format[values.format] |= dict(
            zip(values.addresses.tolist(), values.numbers.tolist(), strict=True)
        )

    def require_interrogation(self):
        self.interrogations_due += 1


class Rig:
    """Unit 7. `tables` has each format's addresses. Its controls are 1, 2 and 3, up to 100."""

    def __init__(self, protocol, windows=None, deadband=0.0, **tables):
        self.protocol, self.windows, self.orders = protocol, windows or Windows(), []
        self.reporter = Reporter(
            [
                Table(f, np.array(addresses), np.full(len(addresses), deadband))
                for f, addresses in tables.items()
            ]
        )
        controls = {(k, n): self._obey for n, k in enumerate(("switch", "step", "setpoint"), 1)}
        self.station = Station(self.reporter.static, controls)

    def _obey(self, value, client, carry_out):
        if not value <= 100:
            return Outcome.OUT_OF_RANGE
        self.orders += [value] * carry_out
        return Outcome.DONE

    def scan(self, *numbers, cyclic=False):
        arrays = [np.array(table, float) for table in numbers]
        self.station.show(self.reporter.scan(arrays, NOON_MS, cyclic))

    def session(self):
        if self.protocol == "dnp3":
            return dnp3.Session({7: self.station})
        return iec104.Session({7: self.station}, self.windows, only_cyclic=False)

    @asynccontextmanager
    async def serving(self):
        """An exception in the event loop fails the test."""
        errors, listener = [], socket.create_server(("127.0.0.1", 0))
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        self.port = listener.getsockname()[1]
        async with asyncio.timeout(120), Server(listener, self.session) as self.server:
            yield self
        assert not errors

    @asynccontextmanager
    async def master(self, port=None, **more):
        address = "127.0.0.1", port or self.port
        is_dnp3 = self.protocol == "dnp3"
        master = (
            Dnp3Master(*address, 1, **more) if is_dnp3 else Iec104Master(*address, self.windows)
        )
        master.set_listeners({7: (heard := Heard())})
        with closing(master):
            yield master, heard


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)
