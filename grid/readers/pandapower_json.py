"""pandapower networks saved as JSON, converted by pandapower itself."""

import json
import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from grid.case import Case
from grid.errors import InputError, located, missing_extra
from grid.readers.tables import LIMIT_BYTES, Tables, build_case
from grid.readers.text import read_text

logger = logging.getLogger(__name__)

_UNSUPPORTED = (
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "line_dc",
    "dcline",
    "asymmetric_load",
    "asymmetric_sgen",
)


def read_pandapower(path: Path) -> Case:
    with located(path):
        text = _tables_only(read_text(path, LIMIT_BYTES))
        try:
            import pandapower
            from pandapower.converter.pypower import to_ppc
        except ImportError:
            raise InputError(missing_extra("this file", "pandapower")) from None
        try:
            with warnings.catch_warnings(action="ignore"):
                net = pandapower.from_json_string(text, convert=True)
                for table in _UNSUPPORTED:
                    if table in net and net[table].in_service.any():
                        logger.warning("%s: its %s elements are ignored", path.name, table)
                        net[table] = net[table].iloc[:0]
                ppc = to_ppc(net, init="flat", mode="pf")
        except Exception as error:  # pandapower raises many kinds
            raise InputError(f"pandapower cannot convert it: {error}") from None
        return build_case(path.stem, _renumbered(net, ppc))


def _tables_only(text: str) -> str:
    """pandapower imports and calls whatever class a file names, so it gets plain tables alone."""
    try:
        found = json.loads(text)["_object"]
        found = json.loads(found) if isinstance(found, str) else found
        kept: dict[str, Any] = {
            key: value for key, value in found.items() if isinstance(value, int | float)
        }
        kept |= {key: str(found[key]) for key in ("version", "format_version") if key in found}
        for key, value in found.items():
            if isinstance(value, dict) and value.get("_class") == "DataFrame":
                table = json.dumps(json.loads(value["_object"]))
                if "_module" not in table and table.startswith("{"):
                    own = {name: value[name] for name in ("orient", "dtype") if name in value}
                    kept[key] = {
                        "_module": "pandas.core.frame",
                        "_class": "DataFrame",
                        "_object": table,
                        **own,
                    }
                elif key != "controller":
                    logger.warning("the table %s holds objects, and is ignored", key)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON: {error.msg}; is it cut short?", place=f"line {error.lineno}"
        ) from None
    except (KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("this is not a network saved by pandapower's to_json") from None
    if "_module" in json.dumps([v.get("dtype") for v in kept.values() if isinstance(v, dict)]):
        raise InputError("its column types hold objects")
    return json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
    )


def _renumbered(net: Any, ppc: dict[str, Any]) -> Tables:
    """Buses get the network's own indices: the lowest, where closed switches join several."""
    bus, gen, branch = (np.array(ppc[key].real, float) for key in ("bus", "gen", "branch"))
    if any(np.any(ppc.get(f"branch_{part}_asym", 0)) for part in "rxgb"):
        raise InputError("branches whose two directions differ are not supported")
    number = net.bus.index.max() + 1.0 + np.arange(len(bus))  # for buses that pandapower adds
    for index in sorted(net.bus.index, reverse=True):
        if 0 <= (row := net._pd2ppc_lookups["bus"][index]) < len(bus):
            number[row] = index
    bus[:, 0] = number
    gen[:, 0], branch[:, :2] = number[gen[:, 0].astype(int)], number[branch[:, :2].astype(int)]
    branch[(branch[:, 8] == 1) & (branch[:, 9] == 0), 8] = 0
    more = {"branch": {"charging": ppc.get("branch_g", 0.0) + 1j * branch[:, 4]}}
    return Tables(ppc["baseMVA"], bus, gen, branch, more=more)
