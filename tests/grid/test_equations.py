import numpy as np
import pytest
from pypower.api import case14, case300, makeYbus

from grid.equations import MeterModel
from grid.meters import KINDS
from grid.readers.tables import Tables, build_case
from tests.grids import awkward_case, awkward_tables, meters_at


def pypower_tables(data):
    return Tables(data["baseMVA"], data["bus"], data["gen"].astype(float), data["branch"])


@pytest.mark.parametrize(
    "tables", [pypower_tables(case14()), pypower_tables(case300()), awkward_tables()]
)
def test_every_meter_matches_pypower(tables):
    case = build_case("case", tables)
    position = {number: index for index, number in enumerate(tables.bus[:, 0])}
    bus, branch = tables.bus.copy(), tables.branch.copy()
    bus[:, 0], branch[:, :2] = range(len(bus)), np.vectorize(position.get)(branch[:, :2])
    y_bus, y_from, y_to = makeYbus(tables.base_mva, bus, branch)
    rng = np.random.default_rng(0)
    v = rng.normal(1, 0.1, len(bus)) * np.exp(1j * rng.uniform(-3, 3, len(bus)))
    currents = {None: y_bus @ v, "from": y_from @ v, "to": y_to @ v}

    meters, expected = meters_at(case, KINDS, KINDS, ("from", "to")), []
    for meter in meters:
        if meter.branch is None:
            u, i = v[position[meter.bus]], currents[None][position[meter.bus]]
        else:
            u = v[int(branch[meter.branch - 1, int(meter.end == "to")])]
            i = currents[meter.end][meter.branch - 1]
        s = u * np.conj(i)
        values = s.real, s.imag, abs(u), abs(u) ** 2, np.angle(u), abs(i), np.angle(i + 0.0)
        expected.append(values[KINDS.index(meter.kind)])
    np.testing.assert_allclose(MeterModel(case, meters).values(v), expected, rtol=0, atol=1e-9)


def test_jacobian_matches_differences():
    case = awkward_case()
    model = MeterModel(case, meters_at(case, KINDS, KINDS, ("from", "to")))
    v, d = np.random.default_rng(1).standard_normal((2, 10)).view(complex)
    change = (model.values(v + 1e-6 * d) - model.values(v - 1e-6 * d)) / 2e-6
    np.testing.assert_allclose(
        model.jacobian(v) @ np.concatenate([d.real, d.imag]), change, atol=1e-6
    )
