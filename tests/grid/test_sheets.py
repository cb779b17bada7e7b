import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from grid.case import Busbar, Topology
from grid.errors import InputError
from grid.meters import Meter, named
from grid.readers.measurements import measurement_rows, read_measurements
from grid.readers.profiles import read_profiles
from grid.scan import Scan
from tests.grids import awkward_case

CASE = awkward_case(base=100.0)
CLEAN = """step,kind,bus,branch,end,value,sigma,unit
0,p,70,,,-30.5,0.5,MW
0,vm,12,,,20.4,0.1,kV
0,im,,4,to,1443.38,10,A
0,va,3,,,9.5,0.1,
0,p,70,,,-0.31,0.01,
1,vm,12,,,,0.1,kV
1,p,70,,,-29500,500,kW
"""


def written(folder, text, encoding="utf-8"):
    (folder / "file.csv").write_bytes(text.encode(encoding))
    return folder / "file.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("sep=;\nMeßwerte Süd;;\n" + CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (CLEAN.upper().replace(",", " , ").replace("\n", "\n,,,\n\n"), "utf-8"),
        (
            CLEAN.replace("-", "\u2212").replace("1443.38", '"1,443.38"').replace("\n", ",\n"),
            "utf-8",
        ),
    ],
)
def test_measurements_as_people_save_them(tmp_path, text, encoding):
    meters, scans = read_measurements(written(tmp_path, text, encoding), CASE)
    assert [m.name for m in meters] == [
        "p_bus70",
        "vm_bus12",
        "im_branch4_to",
        "va_bus3",
        "p_bus70_2",
    ]
    np.testing.assert_allclose(
        scans[0].values, [-0.305, 1.02, 0.5, np.radians(9.5), -0.31], rtol=1e-5
    )
    np.testing.assert_allclose(scans[1].values, [-0.295, *[np.nan] * 4])
    assert [meters[0].sigma, meters[1].sigma] == pytest.approx([0.005, 0.005])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0,p,70", "0,p,71", 1), "line 2: awkward has no bus 71"),
        (CLEAN.replace("MW", "hp"), "line 2: unknown unit 'hp'"),
        (CLEAN.replace("unit", "untis"), "line 1: unknown column 'untis'; did you mean 'unit'"),
        (CLEAN.replace("0.5,MW", "0,MW"), "line 2: sigma is 0"),
        (CLEAN.replace("-30.5", "-30,5"), "line 2: .*decimal comma"),
        (CLEAN.replace("9.5", "9.5x"), "line 5: value is '9.5x'"),
        (CLEAN[:-12], "line 8: this row has 6 cells"),
        ("kind;bus;value;sigma\np;70;1.234;2\n", "line 2: .*decimal or a thousands separator"),
        ("kind;bus;value;sigma\nvm;70;1.020;0,01\n", "line 2: .*decimal or a thousands separator"),
    ],
)
def test_bad_measurements(tmp_path, text, message):
    with pytest.raises(InputError, match=f"file.csv: {message}"):
        read_measurements(written(tmp_path, text), CASE)


def test_a_hash_sign_starts_a_remark_but_not_a_name(tmp_path):
    text = "name;kind;bus;value;sigma\n# a remark\n#1;p;70;1.020;1.000,5\n"
    (meter,), (scan,) = read_measurements(written(tmp_path, text), CASE)
    assert (meter.name, meter.sigma, scan.values[0]) == ("#1", 1000.5, 1020)


@pytest.mark.parametrize("good", ["12", 12, [12], ["12"]])
def test_one_good_quality_or_a_list(tmp_path, good):
    path = written(tmp_path, "kind,bus,value,sigma,quality\np,70,5,1,12\nq,70,6,1,1\n")
    _, (scan,) = read_measurements(path, CASE, good_quality=good)
    np.testing.assert_array_equal(scan.values, [5, np.nan])


@pytest.mark.parametrize(
    "option", ["timezone", "time_column", "period_s", "hold_s", "good_quality"]
)
def test_an_option_of_the_wrong_type(tmp_path, option):
    with pytest.raises(InputError, match=f"{option} should be"):
        read_measurements(written(tmp_path, CLEAN), CASE, **{option: object()})


def test_written_measurements_read_back_exactly(tmp_path):
    meters = named([Meter("va", 0.003, 3, name="=1+1"), Meter("p", 0.1, 70), Meter("p", 0.2, 70)])
    switched = Topology(np.ones(6, bool), CASE.topology.tap * [1, 1, 1.01, 1, 1, 1])
    scans = [
        Scan(2, np.array([np.nan, 1 / 3, 1.234])),
        Scan(5, np.full(3, np.nan), switched),
        Scan(6, np.array([0.1, np.nan, -7e-9]), switched),
        Scan(7, np.ones(3)),
    ]
    writer = csv.writer(text := io.StringIO())
    for rows in measurement_rows(meters, CASE.topology, scans):
        writer.writerows(rows)
    assert ",'=1+1" in text.getvalue()
    found, back = read_measurements(written(tmp_path, text.getvalue()), CASE)
    assert found == meters
    assert [(s.step, s.topology) for s in back] == [
        (2, None),
        (5, switched),
        (6, switched),
        (7, CASE.topology),
    ]
    np.testing.assert_array_equal([s.values for s in back], [s.values for s in scans])


@pytest.mark.parametrize(
    "times",
    [
        ("2024-01-31T23:00:00Z", "2024-02-01T02:00:00+01:00"),
        ("31.01.2024 23:00", "01.02.2024 01:00"),
        ("1/31/24 11:00 PM", "2/1/24 1:00 AM"),
        ("31-Jan-2024 22:00", "31-Jan-2024 24:00"),
        ("8:00", "10:00:00"),
    ],
)
def test_profiles(tmp_path, times):
    text = "Time,bus 70 [MW],All,gen 2\n{},10,1,1\n{},20,0.5,2\n".format(*times)
    profiles = read_profiles(written(tmp_path, text), CASE)
    load, power = profiles.at(0, 3600)
    np.testing.assert_allclose(load, [0.15 + 0.05j, 0.075, 0, 0, 0.15 + 0.075j])
    np.testing.assert_allclose(power, [np.nan, 0.45])
    assert profiles.covers(0, 7200) and not profiles.covers(0, 7201)


def test_two_profile_columns_for_joined_busbars(tmp_path, caplog):
    busbars = {number: Busbar(0, "", True) for number in (70, 71)}
    case = replace(CASE, buses=replace(CASE.buses, busbars=busbars))
    read_profiles(written(tmp_path, "step,all,bus 70 MW,bus 71 Mvar\n0,1,2,3\n"), case)
    assert not caplog.text
    read_profiles(written(tmp_path, "step,bus 70 MW,bus 71 MW\n0,2,3\n"), case)
    assert "'bus 70 mw' is ignored, since 'bus 71 mw'" in caplog.text


def test_ambiguous_dates_need_an_order(tmp_path):
    path = written(tmp_path, "date,all\n01/02/2024,1\n02/02/2024,2\n")
    with pytest.raises(InputError, match=r"line 2: .*set date_order"):
        read_profiles(path, CASE)
    assert [read_profiles(path, CASE, order).times[1] / 86_400 for order in ("dmy", "mdy")] == [
        1,
        31,
    ]
