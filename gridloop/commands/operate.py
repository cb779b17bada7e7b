"""The command that acts on a running simulator's grid, or on an outstation."""

import asyncio
from contextlib import closing
from typing import Annotated

from typer import Argument, Option

from grid.errors import InputError
from gridloop.errors import RunError
from gridloop.wire.addresses import DEFAULT_PORT, LOOPBACK

_WAIT_S = 10.0
_BAD_VALUE, _FAILURE = 3, 4  # Modbus exception codes


def operate(
    action: Annotated[str, Argument(help="trip, reclose, tap, set-power or set-voltage.")],
    target: Annotated[str, Argument(help="A branch's row or name, or a generator's row.")],
    value: Annotated[
        str | None, Argument(help="A tap's ratio, a power in MW, or a voltage in pu.")
    ] = None,
    host: Annotated[str, Option(help="The simulator's address.")] = LOOPBACK,
    port: Annotated[
        int, Option(min=1, max=65535, help="The simulator's first port.")
    ] = DEFAULT_PORT,
    to: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="Command an outstation instead: iec104://HOST:PORT/UNIT, or dnp3://. The action "
            "is then trip, reclose, raise, lower or set, and the target a control's address.",
        ),
    ] = None,
    master_address: Annotated[
        int, Option(min=0, max=0xFFEF, help="The address that a DNP3 outstation expects of us.")
    ] = 1,
) -> None:
    """Switch a branch or move a setpoint in a running simulator, as its controls allow."""
    if target.startswith("--") or (value or "").startswith("--"):
        raise InputError(
            "no such option; there are --host, --port, --to and --master-address", "operate"
        )
    if to is not None:
        from gridloop.wire.telecontrol import operating

        print(asyncio.run(operating.operate(to, action, target, value, master_address)))
        return
    print(asyncio.run(_send(" ".join(filter(None, (action, target, value))), host, port)))


async def _send(order: str, host: str, port: int) -> str:
    from protocols.errors import LinkDown, Refused
    from protocols.modbus import control
    from protocols.modbus.client import ModbusLink
    from protocols.modbus.server import HOLDING

    if control.unpack_text(data := control.pack_text(order)) != order:
        raise InputError("that name is too long; give its row", "TARGET")
    where, code = f"{host}:{port}", 0
    try:
        with closing(ModbusLink(host, port)) as link:
            async with asyncio.timeout(_WAIT_S):
                await control.read_status(link)  # first, lest another device be written to
                try:
                    await link.write(control.UNIT, control.ORDER, data)
                except Refused as error:
                    code = error.code
                    if code not in (_BAD_VALUE, _FAILURE):
                        raise
                data = await link.read(
                    control.UNIT, HOLDING, control.ORDER, control.ORDER_REGISTERS
                )
    except (Refused, ValueError):
        raise InputError("what answers here is no simulator that takes orders", where) from None
    except (LinkDown, TimeoutError) as error:
        cause = f"no simulator answered ({str(error) or 'no answer'}); check --host and --port"
        raise InputError(cause, where) from None
    if code:
        raise (InputError if code == _BAD_VALUE else RunError)(control.unpack_text(data))
    return control.unpack_text(data)
