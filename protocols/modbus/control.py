"""The simulator's own unit: what run it serves, where that run stands, and the handshake."""

import struct
from dataclasses import astuple, dataclass
from enum import IntEnum

from protocols.modbus.client import ModbusLink

UNIT = 255
ACKNOWLEDGE = 0  # two holding registers: the step that the client has finished
JOIN = 2  # one holding register: an estimator is ready
CLAIM = 3  # one holding register: this connection's estimator wants the run to itself
ORDER = 16  # holding registers with text: a command for the grid, and then the answer to it
ORDER_REGISTERS = 120

_MAGIC, _VERSION = b"GL", 1
_STATUS = struct.Struct(">2sHHHiIQdQQI")
STATUS_REGISTERS = _STATUS.size // 2


class State(IntEnum):
    WAITING = 0
    RUNNING = 1
    DONE = 2


@dataclass(frozen=True)
class Status:
    """The input registers of the simulator's unit."""

    state: int
    realtime: bool
    step: int  # the newest that is served; -1 before the first
    steps: int
    origin_us: int  # the time of step 0
    period_s: float
    seed: int
    token: int  # random; the same in the database
    fingerprint: int  # of the case and the register map

    def time_us(self, step: int) -> int:
        return self.origin_us + round(step * self.period_s * 1e6)

    def pack(self) -> bytes:
        return _STATUS.pack(_MAGIC, _VERSION, *astuple(self))

    @classmethod
    def unpack(cls, data: bytes) -> "Status":
        magic, version, state, realtime, *rest = _STATUS.unpack(data)
        if (magic, version) != (_MAGIC, _VERSION):
            raise ValueError("these are not the registers of a gridloop simulator")
        return cls(state, bool(realtime), *rest)


async def read_status(link: ModbusLink, finished: int = -1) -> Status:
    """After acknowledging the step that is `finished`, if there is one."""
    if finished >= 0:
        step, registers = finished.to_bytes(4), range(STATUS_REGISTERS)
        return Status.unpack(await link.write_then_read(UNIT, ACKNOWLEDGE, step, 4, registers))
    return Status.unpack(await link.read(UNIT, 4, 0, STATUS_REGISTERS))


def pack_text(text: str) -> bytes:
    """UTF-8, cut or filled with zeros to fit."""
    return text.encode(errors="replace")[: 2 * ORDER_REGISTERS].ljust(2 * ORDER_REGISTERS, b"\0")


def unpack_text(data: bytes) -> str:
    return data.rstrip(b"\0").decode(errors="ignore")
