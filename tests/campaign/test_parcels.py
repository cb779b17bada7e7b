"""What is sent to a worker, which may have another operating system."""

import pickle
import pickletools
from dataclasses import replace
from pathlib import PureWindowsPath

import pytest

from gridloop.campaign.trial import Parcel, run_trial
from gridloop.loop.estimators import load_checked

FILES = {
    "flat.py": "from level import LEVEL\nclass Flat:\n    def __init__(self, case, meters): pass\n    def update(self, scan): return [LEVEL] * 6\n",
    "level.py": "LEVEL = 1.25\n",
    "study/bin/flat.sh": """#!/bin/sh
while read -r line; do echo '{"vm": [2, 2, 2, 2, 2, 2], "va": [0, 0, 0, 0, 0, 0]}'; done
""",
    "study/load.csv": "step,all\n0,1\n10,1.05\n",
    "study/mine.toml": """
case = "case6ww"
steps = 1
estimators = [{plugin = "../flat.py:Flat"}, {command = ["bin/flat.sh"], name = "shell"}]
dynamics = {model = "loads", profiles = "load.csv"}
meters = [{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}]
""",
}


@pytest.fixture
def parcel(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o700)
    return Parcel.of(load_checked(str(tmp_path / "study/mine.toml"), []))


def test_it_holds_no_path_that_is_bound_to_a_system(parcel):
    def texts(data):
        return {
            argument for _, argument, _ in pickletools.genops(data) if isinstance(argument, str)
        }

    assert "PurePosixPath" in texts(pickle.dumps(parcel))
    assert "PosixPath" not in texts(pickle.dumps(parcel)) | texts(parcel.setup)


def test_its_code_is_what_stored_fingerprints_have(parcel):
    names = "flat.py", "level.py", "study/bin/flat.sh"
    assert parcel.code == "".join(FILES[name] for name in names).encode()


def test_one_from_windows_runs_here(parcel, tmp_path):
    def moved(path):
        return PureWindowsPath(r"C:\Users\me", *path.relative_to(tmp_path).parts)

    programs = {
        place: replace(
            packed,
            folder=moved(packed.folder),
            words=tuple(word.replace("/", "\\") for word in packed.words),
            contents={moved(file): data for file, data in packed.contents.items()},
        )
        for place, packed in parcel.programs.items()
    }
    outcome = run_trial(pickle.loads(pickle.dumps(replace(parcel, programs=programs))), 0)
    assert (outcome.failure, outcome.complaints) == (None, [])
    estimates = [rows.columns for rows in outcome.rows if rows.table == "estimates"]
    assert {row["estimator"]: row["v_re"][0] for row in estimates} == {"Flat": 1.25, "shell": 2}
