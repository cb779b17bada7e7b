"""The maps that outside clients need, as rows for CSV."""

from collections.abc import Iterator, Sequence

from grid.readers.sheet import as_text
from gridloop.wire.modbus.laid_out import ListedMap
from gridloop.wire.modbus.publishing import estimate_points
from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.signals import POINT_COLUMNS, value_unit
from gridloop.wire.transport import Row
from protocols.modbus.blocks import layout
from protocols.modbus.server import COILS, HOLDING, INPUT
from scenarios.plan import Plan


def modbus_rows(
    plan: Plan, stamped: Sequence[RtuMap], listed: Sequence[ListedMap], port: int
) -> Iterator[Row]:
    """A user's list adds the columns that it needs."""
    more = ("order", "bit", "scale_address") if listed else ()
    yield *POINT_COLUMNS, *more
    yield from ((*row, *[""] * len(more)) for row in _stamped_rows(plan, stamped, port))
    for rtu in listed:
        for point, field in zip(rtu.points, rtu.fields, strict=True):
            yield (
                *(rtu.unit, field.function, field.address),
                *(as_text(point.name), point.scale, point.offset),
                *(port + rtu.port_offset, field.format, "", value_unit(plan, point.signal), "", ""),
                *(field.order, field.bit if field.format == "bit" else "", field.scale_address),
            )


def _stamped_rows(plan: Plan, rtus: Sequence[RtuMap], port: int) -> Iterator[Row]:
    for rtu in rtus:
        unit, rtu_port = rtu.unit, port + rtu.port_offset
        for block in rtu.blocks:
            for index, point in enumerate(rtu.points[block.points], block.points.start):
                yield (
                    *(unit, INPUT, block.value_address(index), as_text(point.name), point.scale, 0),
                    *(rtu_port, "float32", point.unit, value_unit(plan, point.signal)),
                    *(block.address, block.quality_address(index)),
                )
        for address, branch in enumerate(rtu.rtu.breaker_controls):
            name = f"set_breaker_branch{branch + 1}"
            yield unit, COILS, address, name, 1.0, 0, rtu_port, "bit", "", "pu", "", ""
        for index, setpoint in enumerate(rtu.setpoints):
            scale, register_unit = setpoint.scale_and_unit(plan)
            place = unit, HOLDING, 2 * index, f"set_{setpoint.name}"
            yield *place, scale, 0, rtu_port, "float32", register_unit, "pu", "", ""


def estimate_rows(plan: Plan, port: int) -> Iterator[Row]:
    yield POINT_COLUMNS
    for unit, names in estimate_points(plan).items():
        for block in layout(len(names)):
            for index, name in enumerate(names[block.points], block.points.start):
                register_unit = "deg" if index % 2 else "pu"
                yield (
                    *(unit, INPUT, block.value_address(index), as_text(name), 1.0, 0, port),
                    *(
                        "float32",
                        register_unit,
                        register_unit,
                        block.address,
                        block.quality_address(index),
                    ),
                )
