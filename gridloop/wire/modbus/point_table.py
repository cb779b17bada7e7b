"""The maps that outside clients need, as rows for CSV."""

from collections.abc import Iterator, Sequence

from grid.meters import ANGLE_KINDS
from grid.readers.sheet import as_text
from gridloop.wire.modbus.laid_out import ListedMap
from gridloop.wire.modbus.publishing import estimate_points
from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.transport import Row
from protocols.modbus.blocks import layout
from protocols.modbus.server import COILS, HOLDING, INPUT
from scenarios.plan import Plan

_HEADER = (
    *("unit", "function", "address", "meter", "scale", "offset", "port", "format"),
    *("register_unit", "value_unit", "step_address", "quality_address"),
)


def modbus_rows(
    plan: Plan, stamped: Sequence[RtuMap], listed: Sequence[ListedMap], port: int
) -> Iterator[Row]:
    """A user's list adds the columns that it needs."""
    more = ("order", "bit", "scale_address") if listed else ()
    yield *_HEADER, *more
    yield from ((*row, *[""] * len(more)) for row in _stamped_rows(plan, stamped, port))
    for rtu in listed:
        for own, field in zip(rtu.points, rtu.fields, strict=True):
            yield (
                *(
                    rtu.unit,
                    field.function,
                    field.address,
                    as_text(own.name),
                    own.scale,
                    own.offset,
                ),
                *(port + rtu.port_offset, field.format, "", _value_unit(plan, own.signal), "", ""),
                *(field.order, field.bit if field.format == "bit" else "", field.scale_address),
            )


def _value_unit(plan: Plan, signal: int) -> str:
    return "rad" if signal < len(plan.meters) and plan.meters[signal].kind in ANGLE_KINDS else "pu"


def _stamped_rows(plan: Plan, rtus: Sequence[RtuMap], port: int) -> Iterator[Row]:
    base_mva = plan.case.base_mva
    for rtu in rtus:
        unit, own_port = rtu.unit, port + rtu.port_offset
        for block in rtu.blocks:
            for index, point in enumerate(rtu.points[block.points], block.points.start):
                yield (
                    *(unit, INPUT, block.value_address(index), as_text(point.name), point.scale, 0),
                    *(own_port, "float32", point.unit, _value_unit(plan, point.signal)),
                    *(block.address, block.quality_address(index)),
                )
        for address, branch in enumerate(rtu.rtu.breaker_controls):
            name = f"set_breaker_branch{branch + 1}"
            yield unit, COILS, address, name, 1.0, 0, own_port, "bit", "", "pu", "", ""
        for index, setpoint in enumerate(rtu.setpoints):
            scale, own = (1 / base_mva, "MW") if setpoint.action == "set-power" else (1.0, "pu")
            place = unit, HOLDING, 2 * index, f"set_{setpoint.name}"
            yield *place, scale, 0, own_port, "float32", own, "pu", "", ""


def estimate_rows(plan: Plan, port: int) -> Iterator[Row]:
    yield _HEADER
    for unit, names in estimate_points(plan).items():
        for block in layout(len(names)):
            for index, name in enumerate(names[block.points], block.points.start):
                own = "deg" if index % 2 else "pu"
                yield (
                    *(unit, INPUT, block.value_address(index), as_text(name), 1.0, 0, port),
                    *("float32", own, own, block.address, block.quality_address(index)),
                )
