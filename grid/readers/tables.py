"""A `Case` from MATPOWER's bus, generator and branch matrices."""

import numpy as np

from grid.arrays import Floats
from grid.case import Branches, Buses, Case, Generators


def case_from_tables(name: str, base_mva: float, bus: Floats, gen: Floats, branch: Floats) -> Case:
    number = bus[:, 0].astype(np.int64)
    order = np.argsort(number)

    def index(column: Floats) -> np.ndarray:
        return order[np.searchsorted(number, column, sorter=order)]

    return Case(
        name,
        base_mva,
        Buses(
            number=number,
            type=bus[:, 1].astype(np.int64),
            load=(bus[:, 2] + 1j * bus[:, 3]) / base_mva,
            shunt=(bus[:, 4] + 1j * bus[:, 5]) / base_mva,
            voltage=bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])),
            base_kv=bus[:, 9].copy(),
            area=bus[:, 6].astype(np.int64),
        ),
        Branches(
            from_bus=index(branch[:, 0]),
            to_bus=index(branch[:, 1]),
            impedance=branch[:, 2] + 1j * branch[:, 3],
            charging=1j * branch[:, 4],
            tap=np.where(branch[:, 8] == 0, 1.0, branch[:, 8]),
            shift=np.radians(branch[:, 9]),
            closed=branch[:, 10] > 0,
            transformer=(branch[:, 8] != 0) | (branch[:, 9] != 0),
            from_shunt=np.zeros(len(branch), complex),
            to_shunt=np.zeros(len(branch), complex),
        ),
        Generators(
            bus=index(gen[:, 0]),
            power=(gen[:, 1] + 1j * gen[:, 2]) / base_mva,
            vm_setpoint=gen[:, 5].copy(),
            p_max=gen[:, 8] / base_mva,
            running=gen[:, 7] > 0,
        ),
    )
