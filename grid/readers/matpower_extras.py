"""What MATPOWER's columns cannot hold of a case, as JSON text in the field `mpc.gridloop`."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from grid.case import Busbar, Case
from grid.errors import InputError
from grid.naming import InnerSwitch

FIELD = "gridloop"

_COLUMNS = {
    "buses": ("source_id", "current_share", "impedance_share", "location", "added"),
    "branches": ("source_id", "circuit", "from_shunt", "to_shunt", "to_rating", "rated_by_current"),
    "generators": ("regulating", "source_impedance"),
}


def extras_of(case: Case, plain: Case) -> str:
    """What `case` has beyond `plain`, which is read from its columns alone. Empty if nothing."""
    found: dict[str, Any] = {}
    for table, names in _COLUMNS.items():
        for name in names:
            column, usual = (_listed(getattr(getattr(c, table), name)) for c in (case, plain))
            found[f"{table}.{name}"] = column if json.dumps(column) != json.dumps(usual) else None
    if (conductance := case.branches.charging.real).any():
        found["conductance"] = conductance.tolist()
    found["busbars"] = [[n, *vars(busbar).values()] for n, busbar in case.buses.busbars.items()]
    found["slack_share"] = None if case.slack_share is None else case.slack_share.tolist()
    found |= {key: getattr(case, key) for key in ("inner_switches", "q_limits", "nominal_hz")}
    kept = {key: value for key, value in found.items() if value}
    return json.dumps(kept) if kept else ""


def _listed(column: Any) -> list[Any]:
    if isinstance(column, tuple):
        return list(column)
    return (
        np.ascontiguousarray(column).view(float) if column.dtype == complex else column
    ).tolist()


def with_extras(case: Case, text: str) -> Case:
    try:
        return _with_extras(case, json.loads(text))
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError, OverflowError):
        cause = (
            f"its field {FIELD} does not fit its tables; if rows have changed, remove that field"
        )
        raise InputError(cause) from None


def _with_extras(case: Case, given: dict[str, Any]) -> Case:
    tables = {table: getattr(case, table) for table in _COLUMNS}
    for table, names in _COLUMNS.items():
        rows = case.n_bus if table == "buses" else len(tables[table].name)
        for name in names:
            if (values := given.get(f"{table}.{name}")) is not None:
                column = _column(values, getattr(tables[table], name), rows)
                tables[table] = replace(tables[table], **{name: column})
    if "conductance" in given:
        conductance = _column(given["conductance"], case.branches.tap, case.n_branch)
        tables["branches"] = replace(
            tables["branches"], charging=conductance + case.branches.charging
        )
    busbars = {
        int(number): Busbar(range(case.n_bus)[bus], str(name), bool(injects))
        for number, bus, name, injects in given.get("busbars", ())
    }
    tables["buses"] = replace(tables["buses"], busbars=busbars)
    switches = tuple(
        InnerSwitch(tuple(map(str, names)), str(what), row and range(case.n_branch)[row])
        for names, what, row in given.get("inner_switches", ())
    )
    like, share = case.generators.q_max, given.get("slack_share")
    return replace(
        case,
        **tables,
        inner_switches=switches,
        slack_share=share and _column(share, like, len(like)),
        q_limits=bool(given.get("q_limits")),
        nominal_hz=float(given.get("nominal_hz", 0)) or None,
    )


def _column(values: list[Any], like: Any, rows: int) -> Any:
    column: Any
    if isinstance(like, tuple):
        column = tuple(map(str, values))
    else:
        column = np.array(values, bool if like.dtype == bool else float).ravel().view(like.dtype)
    if len(column) != rows:
        raise ValueError
    return column
