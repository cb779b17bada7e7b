"""A Modbus gateway and a PMU that misbehave as real ones do. They share no code with gridloop."""

import binascii
import cmath
import heapq
import math
import socket
import struct
import threading
import time
from contextlib import suppress

LOOPBACK = "127.0.0.1"


def _start(work, *arguments):
    def quietly():
        with suppress(OSError):
            work(*arguments)

    threading.Thread(target=quietly, daemon=True).start()


def _receive(connection, size):
    if len(data := connection.recv(size, socket.MSG_WAITALL)) < size:
        raise ConnectionResetError
    return data


def words(layout, *numbers):
    data = struct.pack(f">{layout}", *numbers)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def serial_checksum(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc.to_bytes(2, "little")


class _Server:
    """Keywords replace its class's settings."""

    most_connections = 100

    def __init__(self, **settings):
        vars(self).update(settings)
        self.port, self.connections, self.turned_away = 0, set(), 0
        self.power_on()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.power_off()

    def power_on(self):
        self._listener = socket.create_server((LOOPBACK, self.port))
        self.port = self._listener.getsockname()[1]
        _start(self._accept, self._listener)

    def power_off(self):
        for sock in (self._listener, *self.connections):
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self, listener):
        while True:
            connection, _ = listener.accept()
            if len(self.connections) >= self.most_connections:
                self.turned_away += 1
                connection.close()
            else:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.add(connection)
                _start(self._serve, connection)

    def _serve(self, connection):
        try:
            self.converse(connection)
        finally:
            self.connections.discard(connection)
            connection.close()


class Gateway(_Server):
    """One serial line behind TCP. `registers` is by unit, function and address."""

    reply_s, dead_wait_s, most_registers = 0.0, 0.0, 125
    dead, serial_framing, closes, busy_every = (), False, False, 0

    def __init__(self, registers=None, **settings):
        self.registers, self.requests, self._line = registers or {}, [], threading.Lock()
        super().__init__(**settings)

    def put(self, unit, function, address, values):
        self.registers |= {(unit, function, at): value for at, value in enumerate(values, address)}

    def fetch(self, unit, function, address, count):
        return [self.registers.get((unit, function, address + k)) for k in range(count)]

    def converse(self, connection):
        while True:
            if self.serial_framing:
                request = _receive(connection, 8)
                if serial_checksum(request[:6]) != request[6:]:
                    continue
            else:
                head, request = _receive(connection, 6), _receive(connection, 6)
            if (pdu := self._answer(*struct.unpack(">BBHH", request[:6]))) is None:
                continue
            reply = request[:1] + pdu
            if self.serial_framing:  # a device server sends it down the connection that it has now
                for client in list(self.connections):
                    client.sendall(b"\0" + reply[:2])
                    client.sendall(reply[2:] + serial_checksum(reply))
            else:
                connection.sendall(head[:4] + len(reply).to_bytes(2) + reply)
            if self.closes:
                return

    def _answer(self, unit, function, address, count):
        self.requests.append((unit, function, address, count))
        if self.busy_every and len(self.requests) % self.busy_every:
            return bytes([function | 0x80, 6])
        with self._line:
            if unit in self.dead:
                return time.sleep(self.dead_wait_s)
            values = self.fetch(unit, function, address, count)
            time.sleep(self.reply_s)
        if count > self.most_registers or None in values:
            return bytes([function | 0x80, 3 if count > self.most_registers else 2])
        if function < 3:
            data = sum(bit << k for k, bit in enumerate(values)).to_bytes(-(-count // 8), "little")
        else:
            data = struct.pack(f">{count}H", *values)
        return bytes([function, len(data)]) + data


class Pmu(_Server):
    """Float polar phasors. `channels` is by name: a phasor at time 0; a current's begins with I.

    Each magnitude carries a mark of its frame's instant. With `send_to`, data goes there by UDP,
    and with `spontaneous` nothing is asked first.
    """

    rate, idcode, hz, clock_s, stamp_s = 30, 7, 60.0, 0.0, 0.0
    stat, time_quality, configuration_s = 0, 0, 0.0
    send_to, spontaneous = None, False

    def __init__(self, channels, **settings):
        self.channels, self._listening, self._lock = dict(channels), set(), threading.RLock()
        self._datagrams, self._ended = socket.socket(type=socket.SOCK_DGRAM), threading.Event()
        self.began = math.floor(time.time())
        super().__init__(**settings)
        _start(self._stream)

    def __exit__(self, *_):
        self._ended.set()
        self.power_off()
        self._datagrams.close()

    def delay_s(self):
        return 0.0

    def mark(self, instant):
        """Within 0.1% of 1, and different for any two instants that are under 30 s apart."""
        return 1 + 1e-6 * (round(instant * self.rate) * 389 % 997)

    def reconfigure(self, channels, notice_s):
        """As the standard of 2011 has it: the bit is set, and falls when the change is made."""
        self.stat |= 0x0400
        time.sleep(notice_s)
        with self._lock:
            self.channels, self.stat = dict(channels), self.stat & ~0x0400

    def converse(self, connection):
        try:
            while True:
                command = _receive(connection, 18)
                if command[1] != 0x41 or int.from_bytes(command[4:6]) != self.idcode:
                    continue
                if command[15] == 5:
                    frame = self._configuration()
                    time.sleep(self.configuration_s)
                    connection.sendall(frame)
                elif command[15] in (1, 2):
                    (self._listening.add if command[15] == 2 else self._listening.discard)(
                        connection
                    )
        finally:
            self._listening.discard(connection)

    def _frame(self, kind, instant, body):
        second, micros = divmod(round(1e6 * (instant + self.clock_s + self.stamp_s)), 10**6)
        head = 0xAA, kind << 4 | 1, len(body) + 16, self.idcode, second
        data = struct.pack(">BBHHII", *head, self.time_quality << 24 | micros) + body
        return data + binascii.crc_hqx(data, 0xFFFF).to_bytes(2)

    def _configuration(self):
        names = list(self.channels)
        body = struct.pack(">IH16s5H", 10**6, 1, b"BAY".ljust(16), 1, 0xF, len(names), 0, 0)
        body += b"".join(name.encode().ljust(16) for name in names)
        body += b"".join(bytes([name.startswith("I"), 0, 0, 0]) for name in names)
        return self._frame(3, time.time(), body + struct.pack(">HHh", 0, 0, self.rate))

    def _data(self, instant):
        turn = 2 * math.pi * (self.hz - 60) * (instant + self.stamp_s - self.began)
        with self._lock:
            phasors = [
                cmath.rect(self.mark(instant), turn) * phasor for phasor in self.channels.values()
            ]
            body = self.stat.to_bytes(2)
        body += b"".join(struct.pack(">ff", *cmath.polar(phasor)) for phasor in phasors)
        return self._frame(0, instant, body + struct.pack(">ff", self.hz, 0))

    def _stream(self):
        """A TCP frame waits for those before it. Datagrams overtake each other."""
        count, under_way, last = math.ceil(time.time() * self.rate), [], 0.0
        while not self._ended.wait(
            min([count / self.rate, *(entry[0] for entry in under_way[:1])]) - time.time()
        ):
            if (instant := count / self.rate) <= time.time():
                last = max(instant + self.delay_s(), 0 if self.send_to else last)
                announces = self.spontaneous and count % (self.rate // 2) == 0
                frames = [self._configuration()] * announces + [self._data(instant)]
                heapq.heappush(under_way, (last, count, frames))
                count += 1
            while under_way and under_way[0][0] <= time.time():
                for frame in heapq.heappop(under_way)[2]:
                    self._send(frame)

    def _send(self, frame):
        if self.send_to and (self.spontaneous or self._listening):
            self._datagrams.sendto(frame, (LOOPBACK, self.send_to))
        for connection in () if self.send_to else list(self._listening):
            with suppress(OSError):
                connection.sendall(frame)
