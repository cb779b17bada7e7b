"""Each folder here is a trap, and every method must get through it. A new one needs no code.

It has `readings.csv`, `expected.csv` and `trap.toml`, which may list `alarms` and `options`, and
name a `case` other than awkward.m. Readings and voltages come from PYPOWER's power flow.
"""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import gridloop
from estimator.catalogue import METHODS

HERE = Path(__file__).parent
# The filters start from the relaxation, and the paper's method has no prior.
OPTIONS = {"bad_data": True, "prior": "relaxation", "process_sigma": 1.0, "window": 0, "mu": 0}
TOLERANCES = {"ekf": 1e-5, "ukf": 1e-5, "sdr-mhe-paper": 1e-3}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("file", sorted(HERE.glob("*/trap.toml")), ids=lambda f: f.parent.name)
def test_trap(file, method):
    trap = tomllib.loads(file.read_text())
    case = gridloop.read_case(trap.get("case", "../awkward.m"), file.parent)
    meters, scans = gridloop.read_measurements(file.with_name("readings.csv"), case)
    estimator = gridloop.make_estimator(method, case, meters, **OPTIONS | trap.get("options", {}))
    results = list(map(estimator.update, scans))
    _, _, vm, va = np.loadtxt(file.with_name("expected.csv"), delimiter=",", skiprows=1).T
    error = np.concatenate([r.voltage for r in results]) - vm * np.exp(1j * np.radians(va))
    assert np.abs(error).max() < TOLERANCES.get(method, 1e-6)
    assert all(result.path.startswith(method) for result in results)
    assert [a.target for r in results for a in r.alarms if a.rejected] == trap.get("alarms", [])
