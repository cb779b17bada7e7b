import numpy as np
import pytest

from estimator.methods import make_estimator
from grid.equations import MeterModel
from grid.errors import InputError
from grid.meters import Meter
from grid.readers.measurements import read_measurements
from grid.readers.tables import build_case
from grid.scan import Scan
from tests.grids import awkward_tables


def named_case(names=("North line", "Ring", "Ring", "T1", "2", "")):
    tables = awkward_tables()
    tables.more = {"branch": {"name": names}, "bus": {"name": ("Mill", "Dam", "Hub", "Low", "End")}}
    return build_case("named", tables)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        (" north  LINE", 1),
        ("70-501", 1),
        ("3-70-2", 6),
        ("70 - 3 ckt 1", 2),
        ("70-3:2", 6),
        ("branch4", 4),
        ("3", 3),
        ("t1", 4),
    ],
)
def test_ways_to_name_a_branch(name, row):
    assert named_case().branch_index(name) == row - 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Ring", "names more than one branch of named; give the row: 2, 3"),
        (
            "70-3",
            r"several branches join buses 70 and 3; choose from 70-3-1 \(row 2\), 70-3-2 \(row 6\)",
        ),
        ("70-3-9", "no circuit '9'"),
        ("70-13", "no branch between buses 70 and 13"),
        ("Nort line", "did you mean 'north line'"),
    ],
)
def test_a_name_that_does_not_tell(name, message):
    with pytest.raises(InputError, match=message):
        named_case().branch_index(name)


def test_a_number_is_a_row_even_if_it_is_also_a_name(caplog):
    assert named_case().branch_index("2") == 1
    assert "not as the name of row 5" in caplog.text


@pytest.mark.parametrize("branch", [2.7, np.nan, True, [2]])
def test_a_meter_needs_a_whole_row_or_a_name(branch):
    with pytest.raises(InputError, match="branch"):
        Meter("p", 0.01, branch=branch, end="from")


def test_places_in_a_file(tmp_path):
    rows = {
        ",T1,to,,,": "branch4_to",
        ",12-70,from,,,": "branch4_to",
        ",12-70,to,,,": "branch4_from",
        ",12-70,,,,": "branch4_to",
        ",T1,12,,,": "branch4_to",
        "Mill,T1,,,,": "branch4_from",
        ",,,70,3,2": "branch6_to",
        ",,to,Dam,Mill,1": "branch2_from",
        "hub,,,,,": "bus501",
    }
    header = "kind,value,sigma,bus,branch,end,from_bus,to_bus,circuit\n"
    (path := tmp_path / "m.csv").write_text(header + "".join(f"p,1,1,{row}\n" for row in rows))
    assert [meter.place for meter in read_measurements(path, named_case())[0]] == list(
        rows.values()
    )
    for row, message in {
        "70,T1,to,,,": "bus 70 is not at the end 'to'",
        "3,T1,,,,": "joins buses 70 and 12, not bus 3",
        ",T1,,,,": "needs an end",
    }.items():
        path.write_text(f"{header}p,1,1,{row}\n")
        with pytest.raises(InputError, match=f"line 2: .*{message}"):
            read_measurements(path, named_case())


def test_a_meter_in_python_may_name_its_branch():
    case = named_case()
    by_name = [
        Meter("vm", 0.01, 501),
        Meter("p", 0.01, branch="70-501"),
        Meter("q", 0.01, branch="North line", end="to"),
    ]
    by_row = [by_name[0], *(Meter(kind, 0.01, branch=1, end="to") for kind in "pq")]
    assert MeterModel(case, by_name).meters == tuple(by_row)
    scan = Scan(0, np.array([1.0, -0.3, -0.1]))
    np.testing.assert_array_equal(
        *(make_estimator("wls", case, meters).update(scan).voltage for meters in (by_name, by_row))
    )
