"""Switching by the names of pandapower's lines and switches, and filters across a closing one."""

import numpy as np
import pandapower as pp
import pytest

from estimator.methods import make_estimator
from grid.case import Topology
from grid.equations import MeterModel
from grid.errors import InputError
from grid.meters import Meter
from grid.powerflow import PowerFlow
from grid.readers.cases import read_case
from grid.readers.measurements import read_measurements
from grid.readers.meter_list import read_tags
from grid.scan import Scan
from scenarios.schema.disturbances import Event
from scenarios.switching import events_on_rows
from tests.grid.test_pandapower import assert_matches, substation

pytestmark = pytest.mark.filterwarnings("ignore")
TIE_SWITCH = 4


@pytest.fixture(scope="module")
def case():
    return read_case(with_breakers())


def with_breakers():
    net = substation()
    pp.create_switch(net, 5, 0, "t", name="Infeed")
    pp.create_switches(net, [20, 30], [12, 12], "l", name=["East A", "East B"])
    return net


def logged(folder, case, name, state):
    path = folder / "log.csv"
    path.write_text(f"kind,bus,branch,value,sigma\nvm,5,,1.02,0.01\nbreaker,,{name},{state},\n")
    return read_measurements(path, case)[1][0].topology


def switched(case, *events):
    listed = [Event(step=k, action=a, branch=name) for k, (a, name) in enumerate(events)]
    closed = case.topology.closed.copy()
    for event in sorted(events_on_rows(listed, case), key=lambda event: event.step):
        closed[event.row - 1] = event.action == "reclose"
    return Topology(closed, case.topology.tap)


def flow(case, topology):
    return PowerFlow(case, topology).solve(case.buses.load, case.generators)


@pytest.mark.parametrize("name", ["Tie", "line 15", "22-31-2", "switch 4"])
def test_closing_a_line_closes_its_open_end(tmp_path, case, name):
    net = with_breakers()
    net.switch.loc[TIE_SWITCH, "closed"] = True
    topology = logged(tmp_path, case, name, 1)
    assert_matches(case, net, flow(case, topology), within=1e-6)
    assert switched(case, ("trip", name), ("reclose", name)) == topology
    assert logged(tmp_path, case, name, 0) == case.topology
    assert topology.closed[case.directory.breaker_position(name)]


def test_a_row_is_itself_alone(tmp_path, caplog):
    case = read_case(substation())
    assert logged(tmp_path, case, 6, 1) == case.topology
    assert f"its switch, row {case.branch_index('switch 4') + 1}" in caplog.text


def test_a_closed_breaker_stands_for_its_branch(tmp_path, case):
    assert logged(tmp_path, case, "infeed", 0) == switched(case, ("trip", "Main")) != case.topology
    events = ("trip", "East A"), ("trip", "East B"), ("reclose", "East A")
    assert switched(case, *events) == switched(case, ("trip", "East"))
    assert switched(case, *events, ("reclose", "East B")) == case.topology


def test_a_log_has_one_breaker_for_a_branch(tmp_path, case):
    with pytest.raises(InputError, match="several breakers of line 12"):
        logged(tmp_path, case, "East A", 0)
    path, text = tmp_path / "tags.csv", "name,kind,bus,branch\nV,vm,5,\nA,breaker,,East A\n"
    path.write_text(text)
    assert read_tags(path, case, named=True)[1].source.branch == case.branch_index("East")
    path.write_text(text + "B,breaker,,East B\n")
    with pytest.raises(InputError, match="several breakers of line 12"):
        read_tags(path, case, named=True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("switch 0", "buses 22 and 21 were joined"), ("switch 2", "line 11, which it cannot close")],
)
def test_a_switch_that_cannot_be_switched_is_explained(case, name, cause):
    with pytest.raises(InputError, match=cause):
        switched(case, ("trip", name))


@pytest.mark.parametrize("process", ["load_sigma", "process_sigma"])
@pytest.mark.parametrize("method", ["ekf", "iekf", "ukf", "sdr-mhe"])
@pytest.mark.parametrize("switch", ["Tie", "Coupler"])
def test_filters_follow_a_closing_switch(case, switch, method, process):
    buses = case.buses.number[~case.buses.added].tolist()
    meters = [Meter(kind, 0.003, bus) for bus in buses for kind in ("p", "q", "vm")]
    estimator = make_estimator(method, case, meters, prior="relaxation", **{process: 0.01})
    for step, topology in enumerate(
        [case.topology] * 3 + [switched(case, ("reclose", switch))] * 6
    ):
        v = flow(case, topology)
        found = estimator.update(Scan(step, MeterModel(case, meters, topology).values(v), topology))
        assert step < 3 or np.abs(found.voltage - v).max() < 0.004


def test_the_learning_filter_follows_a_switch_that_opens_again(case):
    buses, rows = case.buses.number[~case.buses.added], np.flatnonzero(case.branches.closed) + 1
    meters = [Meter(kind, 0.003, bus) for bus in buses.tolist() for kind in ("p", "q", "vm")]
    meters += [Meter(kind, 0.003, None, row, "from") for row in rows.tolist() for kind in "pq"]
    estimator, rng = make_estimator("sdr-mhe", case, meters), np.random.default_rng(0)
    closed = switched(case, ("reclose", "Tie"))
    for step, topology in enumerate([case.topology] * 3 + [closed] * 7 + [case.topology] * 3):
        v, noise = flow(case, topology), 0.003 * rng.standard_normal(len(meters))
        scan = Scan(step, MeterModel(case, meters, topology).values(v) + noise, topology)
        assert np.abs(estimator.update(scan).voltage - v).max() < 0.005
