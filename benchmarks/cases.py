"""Every network of `pandapower.networks`, saved as JSON, against `runpp`."""

import inspect
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import networks

from benchmarks.measuring import print_table
from grid.powerflow import solve_power_flow
from grid.readers.cases import read_case


def _networks() -> Iterator[Any]:
    for _, make in inspect.getmembers(networks, inspect.isfunction):
        parameters = inspect.signature(make).parameters.values()
        needs = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        own_module = make.__module__.startswith("pandapower.networks")
        if own_module and not needs and isinstance(net := make(), pp.pandapowerNet):
            yield net


def main() -> None:
    count, errors = 0, []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for net in _networks():
            count += 1
            pp.to_json(net, path := str(Path(folder, "net.json")))
            with suppress(pp.LoadflowNotConverged):
                pp.runpp(net, numba=False)
                theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
                case = read_case(path)
                ours = solve_power_flow(case)[[case.bus_index(bus) for bus in theirs.index]]
                errors.append(float(np.abs(ours - theirs.fillna(0)).max()))
    print_table(
        "`pandapower.networks`",
        ("Networks", "Solved by `runpp`", "Within 10⁻⁶ pu", "Largest difference, pu"),
        [(count, len(errors), sum(error < 1e-6 for error in errors), max(errors))],
    )
