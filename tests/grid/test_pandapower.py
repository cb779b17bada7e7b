import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl, SplineCharacteristic
from pandapower.estimation import estimate

from estimator.methods import make_estimator
from grid.case import Topology
from grid.flows import branch_flows
from grid.meters import Meter
from grid.powerflow import PowerFlow, solve_power_flow
from grid.readers.cases import read_case
from grid.readers.measurements import read_measurements
from grid.scan import Scan
from tests.grid.test_cases import from_text

pytestmark = pytest.mark.filterwarnings("ignore")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def by_pandapower(net):
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).fillna(0)


def saved(folder, net):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def assert_matches(case, net, v=None, within=1e-7):
    v, wanted = solve_power_flow(case) if v is None else v, by_pandapower(net)
    np.testing.assert_allclose(
        v[[case.bus_index(bus) for bus in wanted.index]], wanted, rtol=0, atol=within
    )


def substation():
    """Every state that a switch, line or bus can be in. Busbars 20, 21 and 22 are one bus."""
    net = pp.create_empty_network(sn_mva=np.float64(7), f_hz=np.float64(60))
    for index, kv in {5: 110, 22: 20, 20: 20, 21: 20, 30: 20, 31: 20, 32: 20, 33: 20}.items():
        pp.create_bus(
            net,
            kv,
            f"Bar {index}",
            index,
            (index, 2.0 * index),
            in_service=index != 33,
            max_vm_pu=1.07,
        )
    pp.create_ext_grid(net, 5, 1.02, va_degree=12)
    pp.create_gen(net, 31, 9, in_service=False)
    pp.create_transformer(net, 5, 22, "25 MVA 110/20 kV", name="Main", tap_pos=-2)
    pp.create_switches(net, [22, 21], [21, 20], "b")
    ends = {
        "Spare": (20, 30),
        "Cut": (21, 31),
        "East": (20, 30),
        "Bypass": (21, 22),
        "Link": (30, 31),
        "Tie": (31, 22),
        "Stub": (31, 33),
    }
    for index, (name, buses) in enumerate(ends.items()):
        pp.create_line(net, *buses, 3, CABLE, name, 10 + index, in_service=name != "Spare")
    pp.create_switches(net, [21, 31, 22], [11, 11, 15], "l", closed=False)
    pp.create_switch(net, 31, 32, "b", closed=False, name="Coupler")
    for bus, p in {20: 1.0, 21: 2.0, 30: 1.5, 31: 0.7, 32: 0.2}.items():
        pp.create_load(net, bus, p, 0.3 * p)
    return net


@pytest.mark.parametrize(
    "make",
    [
        "example_simple",
        "example_multivoltage",
        "mv_oberrhein",
        "create_cigre_network_mv",
        "case118",
        "case1888rte",
    ],
)
def test_networks_match_runpp(tmp_path, make):
    net = getattr(networks, make)()
    assert_matches(read_case(saved(tmp_path, net)), net)


def test_every_element_keeps_its_row_and_name(tmp_path):
    net = substation()
    before = pp.to_json(net)
    case = read_case(net)
    assert pp.to_json(net) == before
    assert read_case(saved(tmp_path, net)).digest == case.digest
    assert_matches(case, net)
    assert case.branches.name[:8] == (*net.line.name, "Main")
    assert case.branches.closed[:8].tolist() == [False, False, *[True] * 6]
    assert [
        case.branch_index(name) for name in ("tie", "line 15", "22-31-2", "trafo 0", "5-21")
    ] == [
        5,
        5,
        5,
        7,
        7,
    ]
    assert case.generators.running.tolist() == [True, False]
    assert case.bus_index("Bar 22") == case.bus_index(20)
    assert (case.buses.location[0], case.buses.vm_max[0]) == (5 + 10j, 1.07)

    flows = branch_flows(case, case.topology, solve_power_flow(case))
    results = pd.concat([net.res_line, net.res_trafo]).fillna(0)
    np.testing.assert_allclose(100 * flows.loading[:8], results.loading_percent, atol=1e-5)
    np.testing.assert_allclose(7 * flows.power[0, :7].imag, results.q_from_mvar[:7], atol=1e-6)


def test_open_switches_can_close():
    net = substation()
    case = read_case(net)
    closed = case.topology.closed.copy()
    closed[[case.branch_index("Coupler"), case.branch_index("switch 4")]] = True
    net.switch.loc[[4, 5], "closed"] = True
    v = PowerFlow(case, Topology(closed, case.topology.tap)).solve(case.buses.load, case.generators)
    assert_matches(case, net, v, within=1e-6)


def voltage_dependent(net):
    net.load["const_z_p_percent"], net.load["const_i_q_percent"] = 60.0, 30.0
    net.load = net.load[net.load.bus >= 30]  # pandapower takes one busbar's shares for them all


def by_table(net):
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [-2, 0], "voltage_ratio": [0.95, 1], "angle_deg": 0.0}
        | {"vk_percent": [16.0, 12], "vkr_percent": 0.3}
    )


def by_spline(net):
    curve = SplineCharacteristic(net, [-9, 0, 9], [20, 12, 9])
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, curve.index
    DiscreteTapControl(net, 0, 0.99, 1.01)


def limited(net):
    pp.create_gen(net, 30, 1, 1.0, min_q_mvar=-0.5, max_q_mvar=0.5)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def shared_slack(net):
    pp.create_gen(net, 30, 1, 1.04, slack_weight=3)
    pp.set_user_pf_options(net, distributed_slack=True)


def warm_lines(net):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True, calculate_voltage_angles=False)


def dc_line(net):
    pp.create_dcline(net, 30, 31, 0.5, 1, 0.01, 1.04, 1.04)


def switch_with_impedance(net):
    net.switch.loc[5, ["closed", "z_ohm"]] = True, 0.4


@pytest.mark.parametrize(
    "change",
    [
        voltage_dependent,
        by_table,
        by_spline,
        limited,
        shared_slack,
        warm_lines,
        dc_line,
        switch_with_impedance,
    ],
)
def test_features_and_saved_options_match_runpp(tmp_path, change):
    net = substation()
    plain = by_pandapower(net)
    change(net)
    assert_matches(read_case(saved(tmp_path, net)), net)
    assert np.abs(by_pandapower(net) - plain).max() > 1e-5


def test_what_is_approximated_is_named():
    net = substation()
    pp.create_impedance(net, 30, 31, 0.1, 0.2, 1, rtf_pu=0.3)
    pp.create_tcsc(net, 30, 31, 1, -10, 1, 140)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    notes = " ".join(read_case(net).notes)
    assert all(f"({element} 0)" in notes for element in ("impedance", "tcsc", "controller"))


def metered(net):
    """Injections and one voltage, which leave the open ends to their zero injections."""
    by_pandapower(net)
    pp.create_measurement(net, "v", "bus", net.res_bus.vm_pu[5], 0.001, 5)
    for bus in (20, 21, 30, 31):
        for kind, column in (("p", "p_mw"), ("q", "q_mvar")):
            pp.create_measurement(net, kind, "bus", net.res_bus[column][bus], 0.003, bus)
    return net


def test_injections_on_joined_busbars_add_up(caplog):
    net = metered(substation())
    case = read_case(net)
    meters, (scan,) = read_measurements(net, case)
    assert (meters[1].name, 7 * meters[1].sigma, 7 * scan.values[1]) == (
        "p_bus20+p_bus21",
        pytest.approx(0.003 * 2**0.5),
        pytest.approx(-3),
    )
    for method in ("sdr-mhe", "wls"):
        result = make_estimator(method, case, meters).update(scan)
        assert not result.unobserved.any()
        assert_matches(case, net, result.voltage, within=1e-6)

    parts = [
        Meter("vm", 0.001, 5),
        *(Meter(k, 0.001, bus) for bus in (20, 21, 30, 31) for k in "pq"),
    ]
    values = np.array([1.02, *-net.measurement.value[1:] / 7])
    assert_matches(
        case, net, make_estimator("wls", case, parts).update(Scan(0, values)).voltage, within=1e-6
    )

    net.measurement = net.measurement[net.measurement.element != 20]
    assert len(read_measurements(net, case)[0]) == 5
    assert "p_bus21 is left out" in caplog.text


def test_the_measurement_table_gives_pandapowers_estimate(tmp_path):
    net, rng = networks.create_cigre_network_mv(), np.random.default_rng(4)
    by_pandapower(net)

    def measure(kind, table, index, column, sigma, side=None):
        value = net[f"res_{table}"][column][index] + sigma * rng.standard_normal()
        pp.create_measurement(net, kind, table, value, sigma, index, side)

    for bus in net.bus.index:
        for kind, column in {"v": "vm_pu", "p": "p_mw", "q": "q_mvar"}.items():
            measure(kind, "bus", bus, column, 0.01)
    measure("p", "line", 3, "p_to_mw", 0.01, "to")
    measure("q", "trafo", 1, "q_lv_mvar", 0.01, "lv")
    measure("i", "line", 0, "i_from_ka", 0.001, "from")
    case = read_case(path := saved(tmp_path, net))
    meters, (scan,) = read_measurements(path, case)
    v = make_estimator("wls", case, meters).update(scan).voltage[: len(net.bus)]
    estimate(net, tolerance=1e-9)
    np.testing.assert_allclose(np.abs(v), net.res_bus_est.vm_pu, atol=1e-5)
    np.testing.assert_allclose(np.angle(v, deg=True), net.res_bus_est.va_degree, atol=1e-3)


def test_objects_in_a_pandapower_file_are_not_made(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open(__file__ + '.ran', 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    whole = json.loads(pp.to_json(networks.case9()))
    whole["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    table = json.loads(whole["_object"]["bus"]["_object"])
    table["data"][0][table["columns"].index("name")] = whole["_object"]["extra"]
    whole["_object"]["bus"]["_object"] = json.dumps(table)
    assert from_text(tmp_path, json.dumps(whole), name="net.json").n_bus == 9
    assert not list(tmp_path.glob("*.ran"))


@pytest.mark.parametrize("bus", [1, 7])
def test_a_shared_slack_has_one_reference(bus):
    net = networks.case9()
    net.gen = net.gen[net.gen.bus != bus]
    pp.create_ext_grid(net, bus, 1.01, va_degree=3, slack_weight=2)
    pp.set_user_pf_options(net, distributed_slack=True)
    assert_matches(read_case(net), net)


@pytest.mark.parametrize(
    ("table", "make", "injection"),
    [
        ("load", lambda net: pp.create_load(net, 3, 2), -2),
        ("ward", lambda net: pp.create_ward(net, 3, 2, 0, 0, 1), -2),
        ("asymmetric_sgen", lambda net: pp.create_asymmetric_sgen(net, 3, 2), 2),
        ("ward", lambda net: pp.create_ward(net, 3, 1, 0, 1, 0), None),
        ("xward", lambda net: pp.create_xward(net, 3, 2, 0, 0, 0, 1, 10, 1), None),
        (
            "load",
            lambda n: (pp.create_dcline(n, 5, 3, 5, 1, 0, 1, 1), pp.create_load(n, 3, 2)),
            None,
        ),
    ],
)
def test_an_elements_measurement_must_be_the_whole_injection(caplog, table, make, injection):
    net = networks.case9()
    make(net)
    pp.create_measurement(net, "v", "bus", 1, 0.01, 0)
    pp.create_measurement(net, "p", "bus", 2, 0.01, 3)
    net.measurement.loc[1, ["element_type", "element"]] = table, net[table].index[-1]
    _, (scan,) = read_measurements(net, read_case(net))
    assert (net.sn_mva * scan.values[1:]).tolist() == [pytest.approx(injection)] * bool(injection)
    assert ("are not used" in caplog.text) == (injection is None)
