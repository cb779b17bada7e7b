"""The Modbus client against gateways that are slow, busy, strict or partly dead."""

import asyncio
import itertools
import math
import time
from contextlib import closing

import pytest

from protocols.modbus.client import ModbusLink
from protocols.modbus.gateway import NO_TIME, SILENT, Gateway, Unit
from protocols.modbus.numbers import Field
from protocols.modbus.reads import Reads
from tests import equipment


def bank(units, count):
    """Each register says whose it is."""
    return {(u, 3, address): 100 * u + address for u in units for address in range(count)}


def polls(mock, units, fields, times, timeout_s=1.0, pause_s=0.0, between=None, most=125):
    """By poll: each unit's numbers, and its trouble."""

    async def work():
        link, found = ModbusLink("127.0.0.1", mock.port, mock.serial_framing), []
        gateway = Gateway(link, [Unit(number, Reads(fields, most)) for number in units])
        with closing(link):
            for count in range(times):
                began = time.monotonic()
                await gateway.poll(timeout_s)
                found.append(
                    {
                        unit.number: gateway.trouble
                        or unit.trouble
                        or [
                            unit.values[field].cause or unit.values[field].number
                            for field in fields
                            if field in unit.values
                        ]
                        for unit in gateway.units
                    }
                )
                if between:
                    between(count)
                await asyncio.sleep(began + pause_s - time.monotonic())
        return found

    return asyncio.run(work())


@pytest.mark.parametrize(
    "quirk",
    [
        {"most_connections": 1},
        {"busy_every": 3},
        {"closes": True, "most_connections": 1},
        {"most_registers": 3},
        {"serial_framing": True},
        {"serial_framing": True, "closes": True, "busy_every": 2},
    ],
    ids=str,
)
def test_every_unit_is_read_in_every_poll(quirk):
    fields, units = [Field(3, address) for address in (*range(8), 11)], range(1, 6)
    with equipment.Gateway(bank(units, 12), **quirk) as mock:
        wanted = {unit: [100 * unit + field.address for field in fields] for unit in units}
        assert polls(mock, units, fields, 3, timeout_s=10) == [wanted] * 3


def test_a_stated_limit_is_never_passed():
    with equipment.Gateway(bank([1], 20)) as mock:
        polls(mock, [1], [Field(3, address, "int32") for address in range(0, 20, 2)], 1, most=5)
    assert [count for *_, count in mock.requests] == [4] * 5


def test_an_unmapped_point_costs_itself_and_comes_back():
    fields, registers = [Field(3, address) for address in range(40)], bank([1], 40)
    del registers[1, 3, 13], registers[1, 3, 31]
    counts = []

    def between(count):
        counts.append(len(mock.requests))
        if count == 2:
            mock.registers = bank([1], 40)

    with equipment.Gateway(registers) as mock:
        found = [poll[1] for poll in polls(mock, [1], fields, 9, pause_s=0.12, between=between)]
    refused = "Modbus exception 02 (illegal data address)"
    assert found[0] == found[2] == [refused if a in (13, 31) else 100 + a for a in range(40)]
    assert found[-1] == list(range(100, 140))
    assert counts[-1] - counts[-2] == 1


def test_dead_units_are_asked_last_and_seldom():
    units, wanted = range(1, 6), {1: SILENT, 2: [200], 3: SILENT, 4: [400], 5: [500]}
    with equipment.Gateway(bank(units, 1), dead=(1, 3), dead_wait_s=0.25, reply_s=0.002) as mock:
        found = polls(mock, units, [Field(3, 0)], 14, timeout_s=0.2, pause_s=0.35)
    assert found[-8:] == [wanted] * 8
    asked = [unit for unit, *_ in mock.requests]
    assert max(asked.count(1), asked.count(3)) <= 6 < 11 <= asked.count(2)


@pytest.mark.parametrize(
    "quirks",
    [{"reply_s": 0.07, "dead_wait_s": 0.5}, {"most_connections": 1, "dead_wait_s": 0.5}],
    ids=str,
)
def test_a_unit_that_dies_soon_costs_the_others_nothing(quirks):
    """The gateway waits for it into the next poll."""
    with equipment.Gateway(bank([1, 2, 3], 1), **quirks) as mock:
        found = polls(
            mock, [1, 2, 3], [Field(3, 0)], 11, 0.27, 0.35, lambda _: setattr(mock, "dead", (3,))
        )
    assert found[-3:] == [{1: [100], 2: [200], 3: SILENT}] * 3


def test_a_point_that_is_refused_by_silence_costs_only_itself():
    class Mute(equipment.Gateway):
        def _answer(self, *request):
            return None if (pdu := super()._answer(*request))[0] & 0x80 else pdu

    with Mute(bank([1], 3)) as mock:
        found = [
            poll[1] for poll in polls(mock, [1], [Field(3, a) for a in range(4)], 16, 0.1, 0.15)
        ]
    assert [100, 101, 102, "no answer"] in found


def test_a_unit_is_not_asked_while_its_serial_reply_may_come():
    fields = [Field(3, 0), Field(3, 5)]
    with equipment.Gateway(bank([1, 2], 6), serial_framing=True, dead=(1,)) as mock:
        polls(mock, [1, 2], fields, 4, 0.1)
    assert [unit for unit, *_ in mock.requests] == [1] + [2] * 8


def test_a_unit_and_then_its_gateway_come_back():
    def between(count):
        {1: lambda: setattr(mock, "dead", ()), 14: mock.power_off, 16: mock.power_on}.get(
            count, int
        )()

    with equipment.Gateway(bank([1, 2], 1), dead=(1,)) as mock:
        found = polls(mock, [1, 2], [Field(3, 0)], 18, 0.2, 0.1, between)
    assert found[1] == {1: SILENT, 2: [200]}
    assert found[14] == found[17] == {1: [100], 2: [200]}
    assert found[16] == dict.fromkeys([1, 2], "cannot connect: connection refused")


def test_units_take_turns_when_a_poll_is_too_short():
    units = range(1, 7)
    with equipment.Gateway(bank(units, 1), reply_s=0.05) as mock:
        found = polls(mock, units, [Field(3, 0)], 8, timeout_s=0.18, pause_s=0.25)
    assert NO_TIME in found[-1].values()
    assert all([100 * unit] in [poll[unit] for poll in found[-4:]] for unit in units)


def test_a_late_serial_reply_is_not_taken_for_the_next():
    def between(count):
        mock.reply_s = 0.35 * (count == 0)

    fields = [Field(3, 0), Field(3, 5)]
    with equipment.Gateway(bank([1], 6), serial_framing=True) as mock:
        found = [poll[1] for poll in polls(mock, [1], fields, 4, 0.25, between=between)]
    assert found == [[100, 105], SILENT, [100, 105], [100, 105]]


@pytest.mark.parametrize("factor_address", [1, 4, 300])
def test_a_value_goes_with_its_own_scale_factor(factor_address):
    """The device moves its decimal point at every fourth request, and keeps the value at 120."""
    requests = itertools.count()

    def fetch(unit, function, address, count):
        exponent = next(requests) // 4 % 2
        held = {0: 1200 if exponent else 120, factor_address: -exponent & 0xFFFF}
        return [
            held.get(register, 0 if factor_address == 4 else None)
            for register in range(address, address + count)
        ]

    with equipment.Gateway(fetch=fetch) as mock:
        found = [
            poll[1][0] for poll in polls(mock, [1], [Field(3, 0, scale_address=factor_address)], 12)
        ]
    changed = "the scale factor is of no use (it changed between reads)"
    assert set(found) == ({120, changed} if factor_address == 300 else {120})


@pytest.mark.parametrize(
    ("order", "arriving"),
    [("abcd", "0102030405060708"), ("cdab", "0708050603040102"), ("badc", "0201040306050807"), ("dcba", "0807060504030201")],
)  # fmt: skip
def test_64_bits_in_each_order(order, arriving):
    field = Field(3, 0, "uint64", order)
    assert field.decode(bytes.fromhex(arriving)) == float(0x0102030405060708)
    assert field.encode(0x0102030405060708).hex() == arriving


def test_a_number_that_does_not_fit_is_never_wrapped():
    coded, plain = Field(3, 0, no_value=(b"\x80\0",)), Field(3, 0, "uint16")
    assert [coded.encode(number) for number in (40_000, -32_768, math.nan)] == [None] * 3
    assert math.isnan(coded.decode(coded.encode_absent(40_000)))
    assert [plain.decode(plain.encode_absent(number)) for number in (-5, 1e6)] == [0, 65_535]
