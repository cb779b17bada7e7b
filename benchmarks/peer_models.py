"""A case and its readings as power-grid-model and pandapower take them.

Both get every bus at 100 kV, so that per-unit values carry over, and flows at from ends.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import power_grid_model as pgm
from pandapower.estimation import estimate, remove_bad_data

from estimator.fitting.significance import residual_limit
from grid.arrays import Complexes, Floats
from grid.case import BusType, Case
from grid.meters import Meter

VOLTS = 1e5
TOLERANCE = 1e-8


def _table(component: str, first_id: int, count: int, **columns: Any) -> Any:
    table = pgm.initialize_array("input", component, count)
    table["id"] = first_id + np.arange(count)
    for name, column in columns.items():
        table[name] = column
    return table


class PowerGridModel:
    """For `meter_plan(case, "flows", "vm")`."""

    def __init__(self, case: Case, meters: Sequence[Meter], values: Floats) -> None:
        n, branches, watts = case.n_bus, case.branches, case.base_mva * 1e6
        ohms, flows = VOLTS**2 / watts, 2 * int(branches.closed.sum())
        sigma, million = np.array([meter.sigma for meter in meters]), 1_000_000
        reference = np.flatnonzero(case.buses.type == BusType.REFERENCE)
        tables = {
            "node": _table("node", 0, n, u_rated=VOLTS),
            "generic_branch": _table(
                "generic_branch",
                million,
                case.n_branch,
                from_node=branches.from_bus,
                to_node=branches.to_bus,
                from_status=branches.closed,
                to_status=branches.closed,
                r1=branches.impedance.real * ohms,
                x1=branches.impedance.imag * ohms,
                g1=0,
                b1=branches.charging.imag / ohms,
                k=branches.tap,
                theta=branches.shift,
                sn=watts,
            ),
            # A bus without an appliance would count as having zero injection.
            "sym_load": _table("sym_load", 2 * million, n, node=np.arange(n), status=1, type=0),
            "source": _table("source", 3 * million, 1, node=reference[0], status=1, u_ref=1),
            "sym_power_sensor": _table(
                "sym_power_sensor",
                4 * million,
                flows // 2,
                measured_object=million + np.flatnonzero(branches.closed),
                measured_terminal_type=pgm.MeasuredTerminalType.branch_from,
                p_measured=values[:flows:2] * watts,
                q_measured=values[1:flows:2] * watts,
                p_sigma=sigma[:flows:2] * watts,
                q_sigma=sigma[1:flows:2] * watts,
            ),
            "sym_voltage_sensor": _table(
                "sym_voltage_sensor",
                5 * million,
                n,
                measured_object=np.arange(n),
                u_measured=values[flows:] * VOLTS,
                u_sigma=sigma[flows:] * VOLTS,
            ),
        }
        self._model = pgm.PowerGridModel(tables)

    def estimate(self) -> Complexes:
        node = self._model.calculate_state_estimation(
            calculation_method="newton_raphson",
            error_tolerance=TOLERANCE,
            max_iterations=50,
            output_component_types=["node"],
        )["node"]
        return node["u_pu"] * np.exp(1j * node["u_angle"])


class Pandapower:
    """For meters of the kinds p, q and vm at buses and from ends."""

    def __init__(self, case: Case, meters: Sequence[Meter], values: Floats) -> None:
        self._net = net = pp.create_empty_network(sn_mva=case.base_mva)
        base, branches, kv = case.base_mva, case.branches, VOLTS / 1e3
        buses, ohms = pp.create_buses(net, case.n_bus, kv), kv**2 / base
        pp.create_ext_grid(net, int(np.argmax(case.buses.type == BusType.REFERENCE)))
        pp.create_loads(net, buses, 1.0)
        shunt = case.buses.shunt * base
        pp.create_shunts(net, buses[shunt != 0], -shunt.imag[shunt != 0], shunt.real[shunt != 0])
        line, z = ~branches.transformer, branches.impedance
        pp.create_lines_from_parameters(
            net,
            branches.from_bus[line],
            branches.to_bus[line],
            1,
            z.real[line] * ohms,
            z.imag[line] * ohms,
            1e9 * branches.charging.imag[line] / ohms / (2 * np.pi * net.f_hz),
            1,
            index=np.flatnonzero(line),
        )
        other = ~line
        pp.create_transformers_from_parameters(
            net,
            branches.from_bus[other],
            branches.to_bus[other],
            base,
            kv * branches.tap[other],
            kv,
            100 * z.real[other],
            100 * np.abs(z[other]) * np.sign(z.imag[other]),
            0,
            0,
            shift_degree=np.degrees(branches.shift[other]),
            index=np.flatnonzero(other),
        )
        rows = []
        for meter, value in zip(meters, values, strict=True):
            if meter.branch is None:  # pandapower counts consumption as positive
                scale, place = (
                    1 if meter.kind == "vm" else -base,
                    ("bus", meter.bus_index(case), None),
                )
            else:
                kind, side = ("line", "from") if line[meter.branch - 1] else ("trafo", "hv")
                scale, place = base, (kind, meter.branch - 1, side)
            rows.append(
                (None, meter.kind[0], *place[:2], value * scale, meter.sigma * abs(scale), place[2])
            )
        net.measurement = pd.DataFrame(rows, columns=net.measurement.columns).astype(
            net.measurement.dtypes
        )

    def estimate(self) -> Complexes:
        with warnings.catch_warnings(action="ignore"):
            estimate(self._net, init="flat", tolerance=TOLERANCE, zero_injection=None)
        return self._voltage()

    def remove_bad_data(self) -> tuple[Complexes, list[int]]:
        """With our own limit, since its default of 3 also removes healthy readings."""
        before = self._net.measurement.index
        with warnings.catch_warnings(action="ignore"):
            limit = residual_limit(len(before))
            for _ in range(10):  # each call gives up after 11 removals
                if remove_bad_data(self._net, rn_max_threshold=limit):
                    break
        return self._voltage(), before.difference(self._net.measurement.index).tolist()

    def _voltage(self) -> Complexes:
        result = self._net.res_bus_est
        return result.vm_pu.to_numpy() * np.exp(1j * np.radians(result.va_degree.to_numpy()))
