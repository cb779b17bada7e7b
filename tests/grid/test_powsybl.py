import numpy as np
import pypowsybl
import pytest

from grid.errors import InputError
from grid.flows import branch_flows
from grid.powerflow import solve_power_flow
from grid.readers.cases import read_case

NETWORKS = pypowsybl.network

UCTE = """##C 2007.05.01
Three nodes
##N
##ZFR
FNORTH11 North        0 2 405.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 900.000 -900.00
FSOUTH11 South        0 0        200.000 60.0000 0.00000 0.00000
FSOUTH21 South low    0 0        98.0000 25.0000 0.00000 0.00000
##L
FNORTH11 FSOUTH11 1 0 1.5000 16.000 180.0000   1500
FNORTH11 FSOUTH11 2 8 1.5000 17.000 180.0000   1500
##T
FSOUTH21 FSOUTH11 1 0 225.0 400.0 300.0 0.2000 14.000 -3.00000 1.0000   800
"""
DGS = """$$General;ID(a:40);Descr(a:40);Val(a:40)
1;Version;5.0

$$ElmNet;ID(a:40);loc_name(a:40);fold_id(p);frnom(r)
2;Town;;50

$$ElmTerm;ID(a:40);loc_name(a:40);fold_id(p);iUsage(i);uknom(r)
3;Works;2;0;110
4;Harbour;2;0;110

$$TypLne;ID(a:40);loc_name(a:40);fold_id(p);uline(r);sline(r);rline(r);xline(r);bline(r)
5;Overhead;2;110;0.6;0.12;0.39;2.9

$$ElmLne;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);dline(r);nlnum(i)
6;Coast line;2;5;24;1

$$ElmLod;ID(a:40);loc_name(a:40);fold_id(p);plini(r);qlini(r)
7;Cranes;2;41;13

$$TypSym;ID(a:40);loc_name(a:40);fold_id(p);sgn(r);ugn(r);cosn(r)
8;Unit;2;120;110;0.9

$$ElmSym;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);pgini(r);qgini(r);usetp(r);iv_mode(i);ip_ctrl(i);Pmin_uc(r);Pmax_uc(r)
9;Turbine;2;8;41;0;1.03;1;1;0;100

$$StaCubic;ID(a:40);loc_name(a:40);fold_id(p);obj_id(p);obj_bus(i)
10;a;3;6;0
11;b;4;6;1
12;c;4;7;0
13;d;3;9;0
"""


def common_format():
    """IEEE's fixed columns, for three buses and a transformer."""

    def bus(number, kind, load, generation, vm, shunt):
        return (
            f"{number:4d} {f'Bus {number}':12} 1  1 {kind:2d} 1.0000   0.00{load.real:9.2f}{load.imag:10.2f}"
            f"{generation:8.2f}    0.00  132.00 {vm:6.3f}   90.00  -90.00  0.0000{shunt:8.4f}    0"
        )

    def branch(first, second, r, x, b, tap):
        return (
            f"{first:4d} {second:4d}  1  1 1 {int(tap > 0)}{r:10.5f}{x:11.5f}{b:10.5f}    0     0     0    0 0  "
            f"{tap:6.4f}    0.00 0.0    0.0     0.0    0.0   0.0"
        )

    lines = [
        " 01/02/24 EXAMPLE              100.0  2024 W Three buses",
        "BUS DATA FOLLOWS                             3 ITEMS",
        *(
            bus(7, 3, 0j, 50, 1.04, 0),
            bus(20, 0, 30 + 9j, 0, 0, 0.05),
            bus(31, 0, 19.5 + 4j, 0, 0, 0),
        ),
        "-999",
        "BRANCH DATA FOLLOWS                          2 ITEMS",
        *(branch(7, 20, 0.02, 0.07, 0.03, 0), branch(20, 31, 0, 0.2, 0, 0.97)),
        "-999",
        "END OF DATA",
    ]
    return "\n".join(lines) + "\n"


def assert_matches_load_flow(path, theirs=None):
    network = NETWORKS.load(theirs or path)
    tight = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    flow = pypowsybl.loadflow
    results = flow.run_ac(
        network,
        flow.Parameters(provider_parameters=tight, component_mode=flow.ComponentMode.ALL_CONNECTED),
    )
    assert results[0].status == flow.ComponentStatus.CONVERGED
    case = read_case(path)
    v = solve_power_flow(case)
    power = case.base_mva * branch_flows(case, case.topology, v).power
    branches = (
        network.get_branches(attributes=["p1", "q1", "p2", "q2"])
        .drop(network.get_tie_lines().index)
        .fillna(0)
    )
    rows = [case.branch_index(key) for key in branches.index]
    wanted = [branches.p1 + 1j * branches.q1, branches.p2 + 1j * branches.q2]
    np.testing.assert_allclose(power[:, rows], wanted, rtol=0, atol=1e-3)
    network.per_unit = True
    buses = network.get_buses().dropna(subset="v_mag")
    assert len(buses) > 1
    for wanted in buses.v_mag * np.exp(1j * buses.v_angle):
        assert np.abs(v - wanted).min() < 1e-6
    return case


@pytest.mark.parametrize(
    ("make", "format", "name"),
    [
        ("micro_grid_be_network", "XIIDM", "a.xiidm"),
        ("micro_grid_nl_network", "JIIDM", "a.jiidm"),
        ("four_substations_node_breaker_network", "XIIDM", "a.xiidm"),
        ("four_substations_node_breaker_network", "CGMES", "a.zip"),
        ("eurostag_tutorial_example1_network", "CGMES", "a.zip"),
        ("ieee300", "BIIDM", "a.biidm"),
        ("ieee14", "PSS/E", "a.rawx"),
    ],
)
def test_saved_networks_match_powsybls_load_flow(tmp_path, make, format, name):
    getattr(NETWORKS, f"create_{make}")().save(
        tmp_path / name, format, {"psse.export.raw-format": "false"}
    )
    assert_matches_load_flow(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "numbers"),
    [("a.uct", UCTE, [1, 2, 3]), ("a.dgs", DGS, [1, 2]), ("a.txt", common_format(), [7, 20, 31])],
)
def test_text_formats_match_powsybls_load_flow(tmp_path, name, text, numbers):
    (tmp_path / name).write_text(text)
    case = assert_matches_load_flow(tmp_path / name)
    assert case.buses.number.tolist() == numbers
    other = tmp_path / name.replace("a.", "B.").replace("txt", "cdf").upper()
    other.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_case(other).digest == case.digest


def test_open_ends_and_tie_lines(tmp_path):
    network = NETWORKS.create_micro_grid_be_network()
    network.merge(NETWORKS.create_micro_grid_nl_network())
    first = network.get_lines().index[0]
    network.update_lines(id=first, connected2=False)
    network.save(tmp_path / "a.xiidm", "XIIDM")
    case = assert_matches_load_flow(tmp_path / "a.xiidm")
    assert case.buses.added[case.branches.to_bus[case.branch_index(first)]]
    assert case.branch_index(network.get_lines().name[first]) == 0
    assert case.branches.from_rating[0] > 0 and case.buses.vm_max[0] > 1


def test_joined_busbars_and_an_open_coupler(tmp_path):
    network = NETWORKS.create_eurostag_tutorial_example1_network()
    network.create_buses(id=["NLOAD2", "NLOAD3"], voltage_level_id=["VLLOAD"] * 2)
    network.create_switches(
        id=["Closed", "Open"],
        voltage_level_id=["VLLOAD"] * 2,
        bus1_id=["NLOAD"] * 2,
        bus2_id=["NLOAD2", "NLOAD3"],
        open=[False, True],
    )
    network.create_loads(id="More", voltage_level_id="VLLOAD", bus_id="NLOAD2", p0=20, q0=5)
    network.save(tmp_path / "a.xiidm", "XIIDM")
    case = assert_matches_load_flow(tmp_path / "a.xiidm")
    assert case.bus_index("NLOAD2") == case.bus_index("NLOAD") != case.bus_index("NLOAD3")
    assert [busbar.injects for busbar in case.buses.busbars.values()] == [True, True]
    assert not case.branches.closed[case.branch_index("Open")]
    (tmp_path / "a.xml").write_text((tmp_path / "a.xiidm").read_text(), encoding="utf-16")
    assert read_case(tmp_path / "a.xml").digest == case.digest


def test_cgmes_as_a_folder_or_by_one_profile(tmp_path):
    network = NETWORKS.create_four_substations_node_breaker_network()
    network.save(tmp_path / "whole.zip", "CGMES")
    (folder := tmp_path / "model").mkdir()
    network.save(folder / "grid", "CGMES")
    for path in (folder, folder / "grid_EQ.xml"):
        assert_matches_load_flow(path, tmp_path / "whole.zip")


def test_new_then_run_on_cgmes(shell):
    NETWORKS.create_four_substations_node_breaker_network().save(shell.folder / "grid.zip", "CGMES")
    shell.run("new", "mine", "--case", "grid.zip")
    shell.run(
        "run", "mine.toml", "--set", 'events.+={step=9, action="tap", branch="TWT", ratio=1.0}'
    )
    assert shell.one("SELECT rmse FROM scores WHERE estimator = 'sdr-mhe'") < 0.003
    assert shell.one("SELECT target FROM events") == "branch3"


@pytest.mark.parametrize("name", ["a.zip", "a.xml", "a.uct", "a.dgs", "a.rawx", "a.cdf"])
def test_what_is_no_network_is_refused(tmp_path, name):
    (tmp_path / name).write_text("<nothing of the kind")
    with pytest.raises(InputError, match=name):
        read_case(tmp_path / name)
