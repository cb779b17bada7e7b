from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from grid.case import BusType
from grid.network import bus_admittance
from grid.powerflow import PowerFlow, solve_power_flow
from grid.readers.cases import read_case
from grid.readers.tables import Tables, build_case
from tests.grids import awkward_tables


def with_voltage(case, voltage):
    return replace(case, buses=replace(case.buses, voltage=voltage))


def by_pypower(case):
    """PYPOWER solves each round, and the generators past a limit are fixed there for the next."""
    b, k, g, base = case.buses, case.branches, case.generators, case.base_mva
    bus, gen, branch = (
        np.zeros((case.n_bus, 13)),
        np.zeros((len(g.bus), 21)),
        np.zeros((case.n_branch, 13)),
    )
    load, shunt = base * b.load, base * b.shunt
    bus[:, :9] = np.transpose(
        [
            range(case.n_bus),
            b.type,
            load.real,
            load.imag,
            shunt.real,
            shunt.imag,
            b.area,
            abs(b.voltage),
            np.angle(b.voltage, deg=True),
        ]
    )
    limits = np.clip([g.q_max * base, g.q_min * base], -1e6, 1e6)
    gen[:, :8] = np.transpose(
        [
            g.bus,
            base * g.power.real,
            base * g.power.imag,
            *limits,
            g.vm_setpoint,
            0 * g.bus + base,
            g.running,
        ]
    )
    branch[:, [0, 1, 2, 3, 4, 8, 9, 10]] = np.transpose(
        [
            k.from_bus,
            k.to_bus,
            k.impedance.real,
            k.impedance.imag,
            k.charging.imag,
            k.tap,
            np.degrees(k.shift),
            k.closed,
        ]
    )
    while True:
        result, converged = runpf(
            {"version": "2", "baseMVA": base, "bus": bus, "gen": gen, "branch": branch},
            ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10),
        )
        assert converged
        q = result["gen"][:, 2]
        past = (
            g.running
            & (bus[g.bus, 1] == BusType.PV)
            & (abs(q - q.clip(limits[1], limits[0])) > 1e-6)
        )
        if not past.any():
            return result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8]))
        gen[past, 2], bus[g.bus[past], 1] = q.clip(limits[1], limits[0])[past], BusType.PQ


@pytest.mark.parametrize(
    "name", ["case_ieee30", "case39", "case118", "case300", "case1354pegase", "case2869pegase"]
)
def test_reactive_limits_match_pypower(name):
    case = read_case(name)
    v = solve_power_flow(case, q_limits=True)
    np.testing.assert_allclose(v, by_pypower(case), rtol=0, atol=1e-7)
    assert np.abs(v - solve_power_flow(case)).max() > 1e-5


@pytest.mark.parametrize("name", ["case_ACTIVSg2000", "case2383wp"])
def test_a_bus_at_a_limit_has_its_voltage_on_that_side(name):
    case = read_case(name)
    v, g = solve_power_flow(case, q_limits=True), case.generators
    pv = g.running & (case.buses.type[g.bus] == BusType.PV)
    low, high = (
        np.bincount(g.bus[pv], limit[pv], case.n_bus)[g.bus[pv]] for limit in (g.q_min, g.q_max)
    )
    q = (v * (bus_admittance(case, case.topology) @ v).conj() + case.buses.load).imag[g.bus[pv]]
    above = np.abs(v)[g.bus[pv]] - g.vm_setpoint[pv]
    assert ((q > low - 1e-6) & (q < high + 1e-6)).all()
    assert (above < -1e-6).sum() > 5
    np.testing.assert_allclose(q[above < -1e-6], high[above < -1e-6], atol=1e-6)
    np.testing.assert_allclose(q[above > 1e-6], low[above > 1e-6], atol=1e-6)


@pytest.mark.parametrize("name", ["case1951rte", "case2868rte", "case3375wp"])
def test_hard_cases_solve_from_a_flat_file(name):
    case = read_case(name)
    flat = np.where(case.buses.type == BusType.REFERENCE, case.buses.voltage, 1)
    np.testing.assert_allclose(
        solve_power_flow(with_voltage(case, flat)), solve_power_flow(case), atol=1e-8
    )


def two_buses(load_mw, saved_vm, saved_deg):
    bus = np.array(
        [[1, 3, 0, 0, 0, 0, 1, 1, 0, 110], [2, 1, load_mw, 0, 0, 0, 1, saved_vm, saved_deg, 110]]
    )
    gen, branch = (
        np.array([[1, 0, 0, 0, 0, 1, 100, 1]]),
        np.array([[1, 2, 0, 0.5, 0, 0, 0, 0, 0, 0, 1]]),
    )
    return build_case("two", Tables(100, bus * 1.0, gen * 1.0, branch))


@pytest.mark.parametrize(
    ("load_mw", "saved_vm", "saved_deg"), [(60, 0.3, -70), (98, 0.63, -51), (10, 0.05, -87)]
)
def test_the_upper_solution_is_found_from_the_lower(load_mw, saved_vm, saved_deg):
    upper = np.sqrt(0.5 + np.sqrt(0.25 - (0.5 * load_mw / 100) ** 2))
    assert abs(solve_power_flow(two_buses(load_mw, saved_vm, saved_deg))[1]) == pytest.approx(upper)


def test_a_sagging_solution_and_a_far_saved_one_are_warned_of(caplog):
    case = two_buses(30, 1, 0)
    PowerFlow(case, case.topology).solve(np.array([0, 0.3 + 0.43j]), case.generators)
    assert "bus 2 is at 0.6" in caplog.text and "collapse" in caplog.text
    caplog.clear()
    solve_power_flow(read_case("case14"))
    solve_power_flow(read_case("case30"))
    assert not caplog.text
    case = read_case("case14")
    solve_power_flow(with_voltage(case, case.buses.voltage * np.where(np.arange(14) == 9, 0.95, 1)))
    assert "far from the saved one: bus 10 is at 1.0510 pu, not 0.9984" in caplog.text


def test_an_island_without_a_running_generator_is_dead():
    tables = awkward_tables()
    tables.bus[3, 1], tables.branch[3, 10] = BusType.REFERENCE, 0
    tables.gen = np.vstack([tables.gen, [12, 0, 0, 0, 0, 1, 37, 0]])
    case = build_case("split", tables)
    assert (solve_power_flow(case) == 0).tolist() == [False, False, False, True, True]
    assert "running generator" in case.notes[0]

    tables.gen[2, 7] = 1
    case = build_case("split", tables)
    flow = PowerFlow(case, case.topology)
    for running, dead in (([0, 0, 1], [0, 1, 2]), ([0, 1, 1], [])):
        v = flow.solve(
            case.buses.load,
            replace(case.generators, running=np.array(running, bool)),
            share=np.array([0, 0, 1.0]),
        )
        assert np.flatnonzero(v == 0).tolist() == dead
        assert abs((v * (bus_admittance(case, case.topology) @ v).conj())[2]) < 1e-9
