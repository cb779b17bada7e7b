"""Commands for the grid in words, such as `trip 7` or `set-power 2 55`."""

from grid.errors import InputError, nearest
from gridloop.wire.signals import SETTINGS, Setpoint, setpoints_of, switching_event
from scenarios.plan import Plan
from scenarios.schema.disturbances import Event
from simulator.plant import Plant

_SWITCHING = ("trip", "reclose")


def obey(plan: Plan, plant: Plant, order: str, client: str) -> str:
    """Returns the answer. It allows what the RTUs' own controls allow, and no more."""
    action, _, rest = order.strip().partition(" ")
    if (action := action.lower()) in _SWITCHING:
        branch = plan.case.directory.breaker_position(_target(rest))
        allowed = any(branch in rtu.breaker_controls for rtu in plan.rtus)
        event, key = switching_event(branch, action == "reclose"), "breakers"
    elif action in SETTINGS:
        setpoint, event = _setting(plan, action, rest)
        allowed = any(setpoint in setpoints_of(rtu) for rtu in plan.rtus)
        key = "taps" if action == "tap" else "generators"
    else:
        raise InputError(f"unknown action {action!r}; {nearest(action, [*_SWITCHING, *SETTINGS])}")
    if not allowed:
        raise InputError(f"the scenario does not allow it: controls.{key} lacks {event.target}")
    plant.command([event], client)
    return f"{event.words}: it takes effect at step {plant.sample.step + 1}"


def _setting(plan: Plan, action: str, rest: str) -> tuple[Setpoint, Event]:
    (what, key, _), (name, _, number) = SETTINGS[action], rest.strip().rpartition(" ")
    try:
        target, value = _target(name), float(number)
    except ValueError:
        raise InputError(f"{action} takes a {what}, and then its {key} as a number") from None
    if action == "tap":
        setpoint = Setpoint(action, plan.case.branch_index(target))
    elif isinstance(target, int):
        setpoint = Setpoint(action, plan.case.generator_index(target))
    else:
        raise InputError(f"found {target!r}; a generator is given by its row in the case")
    if action == "set-voltage" and not plan.case.generators.regulating[setpoint.index]:
        raise InputError(f"generator {target} does not control its bus's voltage")
    return setpoint, setpoint.event(value)


def _target(name: str) -> int | str:
    """Also as events name it, such as `branch7`."""
    if not (name := name.strip()):
        raise InputError("say which branch or generator")
    row = name.removeprefix("branch").removeprefix("generator")
    return int(row) if row.isdecimal() else name
