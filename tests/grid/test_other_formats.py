import json
import random
from contextlib import suppress

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from grid.errors import InputError
from grid.powerflow import solve_power_flow
from grid.readers.cases import read_case
from tests.commands import reference_data
from tests.grid.test_cases import damaged, from_text

# By PowSyBl Open Load Flow (pypowsybl 1.16.1), reading the same files with its own importer.
POWSYBL = {
    "case14": {4: (1.0176709, -10.3129), 9: (1.0559317, -14.93852), 14: (1.0355299, -16.03364)},
    "case24": {
        3: (1.0139454, -9.95878),
        6: (1.0276028, -13.286),
        10: (1.0499993, -10.62239),
        22: (1.05, 11.87089),
        24: (1.0142405, -2.85876),
    },
}
RAW = """0, 100.0, 33, 0, 1, 50.0 / a header
title

1,'A, /B',110.0,3
2 'C' 20.0 1
0 / end of buses
2,'1',1,,,8.0,3.0,,,1.0,-0.5
2,'2',0,,,99.0
0
0
1,'1',0,0,,,1.02
0
0
{transformer}
0
Q
"""
# One 40 MVA, 115/21 kV transformer with 12% impedance, 200 kW load loss, 30 kW no-load loss and
# 0.5% exciting current, in each of PSS/E's ways to write it.
X = (0.12**2 - 0.005**2) ** 0.5
G, B = 0.0003 * (110 / 115) ** 2, -((0.002**2 - 0.0003**2) ** 0.5) * (110 / 115) ** 2
TRANSFORMERS = [
    f"1,2,0,'1',1,1,1,{G},{B}\n0.0125,{2.5 * X}\n{115 / 110},0,150\n1.05",
    f"1,2,0,'1',2,2,1,{G},{B}\n0.005,{X},40\n115,0,150\n21",
    "1,2,0,'1',3,3,2,30000,0.005\n200000,0.12,40\n1,115,150\n1,21",
]


def by_pandapower(net):
    pp.runpp(net, tolerance_mva=1e-9, init="dc", numba=False)
    return net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))


@pytest.mark.parametrize("name", POWSYBL)
def test_raw_samples_match_powsybl(name):
    case = read_case(reference_data(f"psse/{name}.raw"))
    v = solve_power_flow(case)
    for bus, (vm, va) in POWSYBL[name].items():
        assert abs(v[case.bus_index(bus)]) == pytest.approx(vm, abs=1e-6)
        assert np.angle(v[case.bus_index(bus)], deg=True) == pytest.approx(va, abs=1e-4)


def test_three_windings_match_pandapower():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv) for kv in (380, 110, 30)]
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 5.0)
    z = 1e4 * np.array(
        [(0.0026 + 0.209984j) / 350, (0.0016 + 0.0699817j) / 50, (0.0016 + 0.0999872j) / 50]
    )
    pp.create_transformer3w_from_parameters(
        net, *buses, 400, 120, 30, 100, 100, 100, *abs(z), *z.real, 0, 0, shift_lv_degree=30
    )
    v = solve_power_flow(read_case(reference_data("psse/case4_3wtf_vnom0_cw2.raw")))
    np.testing.assert_allclose(v[:3], by_pandapower(net), rtol=0, atol=1e-6)


@pytest.mark.parametrize("transformer", TRANSFORMERS)
def test_each_transformer_code(tmp_path, transformer):
    case = from_text(tmp_path, RAW.format(transformer=transformer), name="t.RAW")
    assert case.buses.name == ("A, /B", "C")
    assert (case.buses.load[1], case.buses.shunt[1]) == pytest.approx((0.08 + 0.03j, 0.01 - 0.005j))
    found = [getattr(case.branches, key)[0] for key in ("tap", "impedance", "from_shunt")]
    assert found == pytest.approx([115 / 110 / 1.05, 2.5 * (0.005 + 1j * X) * 1.05**2, G + 1j * B])
    assert np.angle(solve_power_flow(case)[1], deg=True) == pytest.approx(-151.6, abs=0.2)


def test_damaged_raw_files_are_read_or_refused(tmp_path):
    text, rng, read = RAW.format(transformer=TRANSFORMERS[2]), random.Random(0), 0
    for change, message in (
        (text[:-4], "line 17: .*cut short"),
        (text.replace("33", "35", 1), "version 35"),
    ):
        with pytest.raises(InputError, match=message):
            from_text(tmp_path, change, name="t.raw")
    for _ in range(1500):
        with suppress(InputError):
            read += from_text(tmp_path, damaged(text, rng), name="t.raw").n_bus > 0
    assert 30 < read < 1400


@pytest.mark.parametrize(
    "make",
    [
        pandapower.networks.example_simple,
        pandapower.networks.mv_oberrhein,
        pandapower.networks.case118,
    ],
)
def test_pandapower_networks(tmp_path, make):
    net = make()
    pp.to_json(net, str(tmp_path / "net.json"))
    case, wanted = read_case(tmp_path / "net.json"), by_pandapower(net)
    own = np.isin(case.buses.number, wanted.index)
    assert own.sum() >= len(wanted) - 2
    np.testing.assert_allclose(
        solve_power_flow(case)[own], wanted[case.buses.number[own]], rtol=0, atol=1e-6
    )


def test_objects_in_a_pandapower_file_are_not_made(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open(__file__ + '.ran', 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    saved = json.loads(pp.to_json(pandapower.networks.case9()))
    saved["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    assert from_text(tmp_path, json.dumps(saved), name="net.json").n_bus == 9
    assert not list(tmp_path.glob("*.ran"))
