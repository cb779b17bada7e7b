"""`operate --to`, against our own outstations."""

import asyncio

import pytest

from gridloop.errors import RunError
from gridloop.wire.telecontrol.operating import operate
from scenarios.typed_list import RULES
from tests.telecontrol.rig import Rig


@pytest.mark.parametrize("protocol", RULES)
def test_every_protocol_can_send_a_control(protocol):
    async def converse():
        async with Rig(protocol).serving() as rig:
            url = f"{protocol}://127.0.0.1:{rig.port}/7"
            assert "has confirmed set" in await operate(url, "set", "3", "2.5", 1)
            with pytest.raises(RunError):
                await operate(url, "set", "3", "101", 1)
            assert rig.orders == [2.5]

    asyncio.run(converse())
