import subprocess
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pandapower.networks
import pytest

from benchmarks.andes_runs import files
from grid.errors import InputError
from grid.matpower_text import matpower_text
from grid.readers.cases import read_case
from tests.grids import awkward_case


def written(case, path):
    path.write_text(matpower_text(case, path.stem, "a remark\nsystem('x')"), encoding="utf-8")
    return path


def assert_same(one, other):
    for name in {field.name for field in fields(one)} - {"notes"}:
        a, b = getattr(one, name), getattr(other, name)
        if is_dataclass(a):
            assert_same(a, b)
        elif isinstance(a, np.ndarray):
            np.testing.assert_allclose(a * 1.0, b * 1.0, rtol=1e-12, atol=1e-14, err_msg=name)
        else:
            assert a == b, name


@pytest.mark.parametrize(
    "source",
    [lambda: "case300", lambda: files("npcc")[0], pandapower.networks.example_multivoltage],
)
def test_a_case_comes_back_whole(source, tmp_path):
    case = read_case(source())
    assert_same(replace(case, name="back"), read_case(written(case, tmp_path / "back.m")))


def test_octave_reads_it_and_names_stay_text(tmp_path):
    case = awkward_case()
    names = ("it's", "'; error('run'); '", "50% \n off", "Süd", "")
    case = replace(case, buses=replace(case.buses, name=names), nominal_hz=50.0)
    path = written(case, tmp_path / "mine.m")
    script = "c = mine(); printf('%s|%g', c.bus_name{2}, c.branch(4, 9))"
    assert subprocess.check_output(["octave-cli", "--eval", script], cwd=tmp_path, text=True) == f"{names[1]}|0.97"  # fmt: skip
    assert read_case(path).buses.name[3] == "Süd"
    path.write_text(
        path.read_text("utf-8").replace('"nominal_hz": 50.0', '"buses.added": [1]'), "utf-8"
    )
    with pytest.raises(InputError, match=r"mine\.m: its field gridloop does not fit its tables"):
        read_case(path)
