import csv
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from grid.case import BusType, Topology
from grid.errors import InputError
from grid.network import bus_admittance
from grid.powerflow import PowerFlow, PowerFlowError, solve_power_flow
from grid.readers.cases import find_case, read_case
from tests.commands import reference_data
from tests.grids import awkward_case, awkward_tables

SMALL = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 50/5;   % it's ten
mpc.bus = [ % a ] in a comment
    7 3 0    0   0 0 1 1 0 20*sqrt(4) 1 1.1 0.9;
    9 1 2000 -500 0 0 1 1 0 ... continued
        40 1 1.1 0.9;
];
%{
mpc.baseMVA = 1;
%}
mpc.gen = [7, 0, 0, Inf, -Inf, 1.02, 10, 1, 5, 0];
mpc.branch = [7 9 1.6 3.2 0 0 0 0 0 0 1];
mpc.bus_name = {'Süd; 5%'; 'O''Neil'};
"""
CONVERSIONS = """define_constants;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;
if 0, system('x'); else, mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) / 1e3; end
"""


def from_text(folder, text, encoding="utf-8", name="small.m"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_case(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_statements_after_the_matrices_count(tmp_path, encoding):
    case = from_text(tmp_path, (SMALL + CONVERSIONS).replace("\n", "\r\n"), encoding)
    assert case.base_mva == 10
    assert case.buses.name == ("Süd; 5%", "O'Neil")
    np.testing.assert_allclose(case.buses.load, [0, 0.2 - 0.05j])
    np.testing.assert_allclose(case.branches.impedance, [0.01 + 0.02j])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL + "mpc = scale_load(2, mpc);", "line 15: a case that is built from another"),
        (SMALL + "\nsystem('rm x');", "line 16: .* is not understood"),
        (SMALL + "mpc.bus(:, 3) = rand(2, 1);", "line 15: .*'rand' is unknown"),
        (SMALL + "for k = 1:2\nend", "line 15: `for` is not supported"),
        (SMALL.replace("[7 9 1.6", "[7 8 1.6"), "line 13: there is no bus 8"),
        (SMALL.replace("    9 1", "    7 1"), "line 6: bus 7 is defined twice"),
        (SMALL.replace("1.6 3.2", "0 0"), "line 13: this branch has no impedance"),
        (SMALL.replace("1.6 3.2", "1,6 3,2"), "line 13: .*decimal commas"),
        (SMALL.replace("2000", "NaN"), "line 6: .*not a finite number"),
        (SMALL.replace("2000", ""), "line 6: this row has 12 entries"),
        (SMALL.replace("7 3 0", "7 1 0"), "no bus is a reference"),
        (SMALL[: SMALL.index("2000")], "line 4: .*cut short"),
        (SMALL[: SMALL.index("mpc.branch")], "mpc.branch is missing; is the file cut short"),
    ],
)
def test_refusals_name_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"small.m: {message}"):
        from_text(tmp_path, text)


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        piece = rng.choice(
            [*"[](){};,:'\"%=-^/.\n0é", "...", "1e999", "end", "if ", "", "-1", "1e25"]
        )
        text = text[:at] + piece + text[at + rng.choice([0, 1, 5, 10_000]) :]
    return text


def test_damaged_files_are_read_or_refused(tmp_path):
    rng, read = random.Random(0), 0
    for _ in range(1500):
        with suppress(InputError):
            read += from_text(tmp_path, damaged(SMALL + CONVERSIONS, rng)).n_bus > 0
    assert 100 < read < 1400


def test_mat_file(tmp_path):
    tables = awkward_tables()
    mpc = {
        "baseMVA": tables.base_mva,
        "bus": tables.bus,
        "gen": tables.gen,
        "branch": tables.branch,
    }
    savemat(tmp_path / "a.mat", {"mpc": mpc})
    assert read_case(tmp_path / "a.mat").digest == awkward_case().digest
    (tmp_path / "b.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:300])
    with pytest.raises(InputError, match="not a readable MAT-file"):
        read_case(tmp_path / "b.mat")


def test_power_flows_match_matpower():
    with reference_data("matpower_powerflow.csv").open() as file:
        for row in csv.DictReader(file):
            case = read_case(row["case"])
            v = solve_power_flow(case)[case.buses.type != BusType.ISOLATED]
            vm, va = np.abs(v), np.angle(v, deg=True)
            wanted = [float(value) for value in list(row.values())[5:]]
            assert [vm.min(), vm.mean(), vm.max()] == pytest.approx(wanted[:3], abs=1e-6), row
            assert [va.min(), va.max()] == pytest.approx(wanted[3:], abs=1e-4), row


def test_every_matpower_case_loads():
    paths = list(find_case("case30", Path()).parent.glob("case*.m"))
    assert len(paths) >= 78
    assert max(read_case(path).n_bus for path in paths) == 82_000


def test_pglib_cases_load_by_name():
    sizes = {
        "pglib_opf_case14_ieee": 14,
        "pglib_opf_case500_goc__api": 500,
        "pglib_opf_case1888_rte": 1888,
    }
    assert {name: read_case(name).n_bus for name in sizes} == sizes


@pytest.mark.parametrize("name", ["~no one/a.m", "a" * 300, "a" * 300 + ".m"], ids=len)
def test_a_path_that_cannot_be_read(name):
    with pytest.raises(InputError, match=r"cannot read it|unknown case"):
        read_case(name)


def test_a_damaged_archive_among_cgmes_profiles(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("a_EQ.xml", "hello")
    path.write_bytes(path.read_bytes().replace(b"hello", b"jello"))
    with pytest.raises(InputError, match=r"a\.zip: this archive is damaged"):
        read_case(tmp_path)


def test_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'case118'"):
        read_case("cas118")


def test_generators_share_the_imbalance_and_dead_buses_return():
    case = awkward_case(shift=150)
    opened = Topology(case.topology.closed & (np.arange(6) != 3), case.topology.tap)
    share = np.array([1.0, 3.0])
    dark = PowerFlow(case, opened).solve(case.buses.load, case.generators, share=share)
    assert (dark == 0).tolist() == [False, False, False, True, True]
    v = PowerFlow(case, case.topology).solve(case.buses.load, case.generators, dark, share)
    made = (v * (bus_admittance(case, case.topology) @ v).conj() + case.buses.load).real
    assert made[1] - 0.3 == pytest.approx(3 * made[2])
    assert np.abs(v).min() > 0.9


def test_overload_has_no_solution():
    case = awkward_case()
    with pytest.raises(PowerFlowError, match="no solution"):
        PowerFlow(case, case.topology).solve(50 * case.buses.load, case.generators)
