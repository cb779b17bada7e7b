"""A case as the text of a MATPOWER file. It has no costs, and one rating for each branch."""

import re
from collections.abc import Iterator

import numpy as np

from grid.arrays import Floats
from grid.case import Case
from grid.parameters import values_of
from grid.readers.matpower_extras import FIELD, extras_of
from grid.readers.tables import Tables, build_case

_TITLES = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}


def matpower_text(case: Case, name: str, remark: str) -> str:
    """`name` is that of its file, without the suffix."""
    tables = _tables(case)
    function = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", name, flags=re.ASCII))
    lines = [f"function mpc = {function}", f"% {_one_line(remark)}", "mpc.version = '2';"]
    lines.append(f"mpc.baseMVA = {case.base_mva!r};")
    for table, titles in _TITLES.items():
        rows = getattr(tables, table).tolist()
        lines += ["", "%\t" + titles.replace(" ", "\t"), f"mpc.{table} = ["]
        lines += ["".join(f"\t{value + 0:.14g}" for value in row) + ";" for row in rows] + ["];"]
    lines += _names(case)
    if extras := extras_of(case, build_case(name, tables)):
        lines += ["", "% What the tables cannot hold. Only gridloop reads it."]
        lines.append(f"mpc.{FIELD} = {_quoted(extras)};")
    return "\n".join(lines) + "\n"


def lost_to_others(case: Case) -> list[str]:
    """The features that affect the power flow, but that MATPOWER itself would not read."""
    buses, branches = case.buses, case.branches
    found = {
        "branches' conductances and end shunts": branches.charging.real.any()
        | branches.from_shunt.any()
        | branches.to_shunt.any(),
        "loads that follow the voltage": buses.current_share.any() | buses.impedance_share.any(),
    }
    return [words for words, present in found.items() if present]


def _tables(case: Case) -> Tables:
    b, k, g, base = case.buses, case.branches, case.generators, case.base_mva
    number, (r, x, charging, tap) = b.number, values_of(case).T
    demand = (base * part for power in (b.load, b.shunt) for part in (power.real, power.imag))
    polar = np.abs(b.voltage), np.angle(b.voltage, deg=True)
    bus = number, b.type, *demand, b.area, *polar, b.base_kv, 1, *map(_stated, (b.vm_max, b.vm_min))
    powers = (base * power for power in (g.power.real, g.power.imag, g.q_max, g.q_min))
    gen = (
        number[g.bus],
        *powers,
        g.vm_setpoint,
        _stated(base * g.rating),
        g.running,
        _stated(base * g.p_max),
        0,
    )
    ends, rating = (number[k.from_bus], number[k.to_bus]), _stated(base * k.from_rating)
    branch = *ends, r, x, charging, rating, 0, 0, tap, np.degrees(k.shift), k.closed, -360, 360
    matrices = [
        np.column_stack(np.broadcast_arrays(*columns)).astype(float)
        for columns in (bus, gen, branch)
    ]
    return Tables(base, matrices[0], matrices[1], matrices[2], loops=True)


def _stated(limit: Floats) -> Floats:
    """MATPOWER writes 0 where there is no limit."""
    return np.nan_to_num(limit)


def _names(case: Case) -> Iterator[str]:
    names = case.buses.name, case.generators.name, case.branches.name
    for table, texts in zip(_TITLES, names, strict=True):
        if any(texts):
            yield from ("", f"mpc.{table}_name = {{", *(f"\t{_quoted(n)};" for n in texts), "};")


def _quoted(text: str) -> str:
    return "'" + _one_line(text).replace("'", "''") + "'"


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)
