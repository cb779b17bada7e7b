"""Logs that leave buses unobserved, or have a whole kind of reading wrong."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from grid.equations import MeterModel
from grid.errors import InputError
from grid.meters import Meter
from grid.powerflow import solve_power_flow
from grid.readers.cases import read_case
from grid.readers.logs.log import LogOptions, read_log
from gridloop.offline.plausibility import check_plausible
from tests.commands import table

SIGMA = 0.002


def write_log(path, case, meters, *factors):
    """A scan for each factor, which multiplies the exact readings."""
    exact = MeterModel(case, meters).values(solve_power_flow(case))
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("step", "kind", "bus", "branch", "end", "sigma", "unit", "value"))
        for step, factor in enumerate(factors):
            for m, value in zip(meters, exact * factor, strict=True):
                writer.writerow((step, m.kind, m.bus, m.branch, m.end, m.sigma, "pu", value))
    return path


def flow_meters(case):
    return [Meter(k, SIGMA, None, row + 1, "from") for row in range(case.n_branch) for k in "pq"]


def bus_meters(case, voltage="vm"):
    return [Meter(k, SIGMA, n) for n in case.buses.number.tolist() for k in (voltage, "p", "q")]


@pytest.mark.parametrize("stored_in", ["sqlite", "postgres"])
def test_flows_beside_unobserved_buses_are_empty(shell, request, stored_in):
    db = "--db", "log.db" if stored_in == "sqlite" else request.getfixturevalue("postgres")
    case = read_case("case6ww")
    beside = (case.branches.from_bus == 5) | (case.branches.to_bus == 5)
    meters = [Meter("vm", SIGMA, 1), *(m for m in flow_meters(case) if not beside[m.row - 1])]
    log = write_log(shell.folder / "log.csv", case, meters, np.nan, 1, np.nan)
    shell.run("solve", "case6ww", log, "--method", "wls", *db)

    flows = table(shell.run("export", "--what", "flows", *db).stdout)
    known = np.reshape([bool(row["p_from_mw"] or row["loading_percent"]) for row in flows], (3, -1))
    assert (known == np.outer([False, True, False], ~beside)).all()
    loadings = table(shell.run("export", "--what", "loadings", *db).stdout)
    for row, then, unknown in zip(loadings, flows[case.n_branch :], beside, strict=False):
        assert row["mean_loading_percent"] == row["peak_loading_percent"] == then["loading_percent"]
        assert row["peak_step"] == ("" if unknown else "1")
        assert (row["steps_overloaded"] == "") == unknown
    shell.run("report", *db)
    page = (shell.folder / "report.html").read_text(encoding="utf-8")
    assert "since an end is unobservable in every scan: 3 branches." in page


def checked(folder, case, meters, factor_of):
    path = write_log(folder / "log.csv", case, meters, np.array(list(map(factor_of, meters))))
    check_plausible(case, read_log(path, case, LogOptions()))


@pytest.mark.parametrize(("kind", "first"), [("vm", 1), ("vm2", 1), ("vm", 10)])
def test_phase_to_ground_voltages_are_refused(tmp_path, kind, first):
    case, factor = read_case("case14"), {"vm": 3**-0.5, "vm2": 1 / 3}[kind]
    meters = bus_meters(case, kind) + flow_meters(case)
    with pytest.raises(InputError, match="square root of 3"):
        checked(
            tmp_path, case, meters, lambda m: factor if m.kind == kind and m.bus >= first else 1
        )


def test_a_sag_that_the_powers_bear_out_is_accepted(tmp_path):
    case = read_case("case14")
    meters = bus_meters(case) + flow_meters(case)
    checked(tmp_path, case, meters, lambda m: 0.55 if m.kind == "vm" else 0.55**2)


@pytest.mark.parametrize(
    ("kinds", "named"), [("q", "its reactive inj"), ("p", "its active inj"), ("pq", "its inj")]
)
def test_reversed_injections_are_named_by_kind(tmp_path, kinds, named):
    case = read_case("case30")
    meters = bus_meters(case) + flow_meters(case)
    with pytest.raises(InputError, match=named):
        checked(tmp_path, case, meters, lambda m: -1 if m.bus and m.kind in kinds else 1)


@pytest.mark.parametrize("redundant", [True, False])
def test_capacitive_loads_are_accepted(tmp_path, caplog, redundant):
    case = read_case("case30")
    cabled = replace(case, buses=replace(case.buses, load=case.buses.load.conj()))
    meters = [m for m in bus_meters(case) if (m.kind == "vm") == (m.bus == 1)]
    meters += flow_meters(case) * redundant
    log = read_log(write_log(tmp_path / "log.csv", cabled, meters, 1), case, LogOptions())
    check_plausible(case, log)
    assert ("the loads inject reactive power" in caplog.text) != redundant
