"""One control, selected and then operated at an outstation.

The URL's scheme names a package of `protocols`, whose `master` module has a `commanding_master`.
The transports are not asked for it, since importing them would load the simulator and the store.
"""

import asyncio
import math
from contextlib import closing
from importlib import import_module
from urllib.parse import urlsplit

from grid.errors import InputError, nearest
from gridloop.errors import RunError
from protocols.errors import LinkDown, Refused
from protocols.telecontrol.master import Master
from protocols.telecontrol.station import ControlKind
from scenarios.listing import DEFAULT_PORTS
from scenarios.typed_list import RULES

_WAIT_S = 10.0  # for the selection and the operation together
_LARGEST_SETPOINT = 3e38  # it is sent as a float32
# By action: its kind of control, and its value unless the user gives that.
_ACTIONS: dict[str, tuple[ControlKind, float | None]] = {
    "trip": ("switch", 0),
    "reclose": ("switch", 1),
    "lower": ("step", 0),
    "raise": ("step", 1),
    "set": ("setpoint", None),
}


async def operate(
    url: str, action: str, target: str, number: str | None, master_address: int
) -> str:
    """`target` is the control's address, and `master_address` the master's in DNP3."""
    protocol, host, port, unit = _outstation(url)
    address = _integer(target, "the control's address", RULES[protocol].addresses, "TARGET")
    kind, value = _control(action, number)
    master: Master = import_module(f"protocols.{protocol}.master").commanding_master(
        host, port, master_address
    )
    with closing(master):
        try:
            await master.link()
        except LinkDown as error:
            raise InputError(str(error), url) from None
        try:
            async with asyncio.timeout(_WAIT_S):
                await master.operate(unit, kind, address, value)
        except Refused as error:
            raise RunError(f"{url}: {error}") from None
        except (LinkDown, TimeoutError) as error:
            cause = str(error) or "it does not answer; is the unit right?"
            raise RunError(f"{url}: the control is not confirmed: {cause}") from None
    return f"{url} has confirmed {action} at address {address}"


def _outstation(url: str) -> tuple[str, str, int, int]:
    try:
        parts = urlsplit(url)
        if parts.scheme not in RULES or not parts.hostname or parts.query or parts.port == 0:
            raise ValueError
    except ValueError:
        forms = " or ".join(f"{protocol}://HOST:PORT/UNIT" for protocol in RULES)
        raise InputError(f"write {forms}", "--to") from None
    unit = _integer(parts.path.strip("/"), "the unit", RULES[parts.scheme].units, "--to")
    return parts.scheme, parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme], unit


def _integer(text: str, what: str, limits: tuple[int, int], where: str) -> int:
    if not (text.isdecimal() and len(text) < 10 and limits[0] <= int(text) <= limits[1]):
        raise InputError(
            "{} is {!r}; it should be from {} to {}".format(what, text, *limits), where
        )
    return int(text)


def _control(action: str, number: str | None) -> tuple[ControlKind, float]:
    if action not in _ACTIONS:
        raise InputError(f"unknown action {action!r}; {nearest(action, list(_ACTIONS))}", "--to")
    kind, value = _ACTIONS[action]
    if value is not None and number is not None:
        raise InputError(f"{action} takes no value", "VALUE")
    try:
        value = float(number or math.nan) if value is None else value
    except ValueError:
        value = math.nan
    if not abs(value) < _LARGEST_SETPOINT:
        raise InputError("set needs a number, in the setpoint's own unit", "VALUE")
    return kind, value
