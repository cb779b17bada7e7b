"""Loads or copies a network. No object that a file names is ever imported or made."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from grid.errors import InputError, missing_extra
from grid.quiet import quiet
from grid.readers.tables import LIMIT_BYTES
from grid.readers.text import read_text

Net = Any  # a pandapowerNet

_OF_OBJECTS = ("controller", "characteristic")  # kept from pandapower, which expects the objects
_SPLINE_KINDS = ("linear", "nearest", "zero", "slinear", "quadratic", "cubic", "previous", "next")


def is_net(thing: object) -> bool:
    return any(base.__name__ == "pandapowerNet" for base in type(thing).__mro__)


@contextmanager
def converting() -> Iterator[None]:
    """pandapower's many kinds of failure become input errors, and its messages are silenced."""
    try:
        with quiet("pandapower", logging.CRITICAL), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"pandapower cannot convert it: {error}") from None


def load_net(source: Path | Net) -> Net:
    if is_net(source):
        return copy.deepcopy(source)
    saved = _parse(read_text(source, LIMIT_BYTES))
    try:
        import pandapower
    except ImportError:
        raise InputError(missing_extra("this file", "pandapower")) from None
    with converting():
        kept: dict[str, Any] = {}
        for key, value in saved.items():
            if isinstance(value, dict) and value.get("_class") == "DataFrame":
                kept[f"{key}_rows" if key in _OF_OBJECTS else key] = _plain_table(value)
            elif not key.startswith("_") and (plain := _plain(value)) is not None:
                kept[key] = plain
        for key in ("f_hz", "sn_mva"):  # which pandapower would replace by its defaults
            if key in saved and not isinstance(kept.get(key), int | float):
                raise InputError("it should be a number", place=key)
        options = saved.get("user_pf_options") or {}
        kept["user_pf_options"] = {k: _plain(v) for k, v in options.items() if k[:1] != "_"}
        whole = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
        net = pandapower.from_json_string(json.dumps(whole), convert=True)
        if "controller" in saved:
            net["controller"] = net.pop("controller_rows")
        if "characteristic" in saved:
            net["characteristic"] = _characteristics(json.loads(saved["characteristic"]["_object"]))
    return net


def _parse(text: str) -> dict[str, Any]:
    try:
        found = json.loads(text)
        found = found.get("_object", found)
        found = json.loads(found) if isinstance(found, str) else found
        if found["bus"]["_class"] == "DataFrame":
            return dict(found)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}; is it cut short?"
        raise InputError(cause, place=f"line {error.lineno}") from None
    except (KeyError, TypeError, AttributeError, RecursionError, ValueError):
        pass
    raise InputError("this is not a network saved by pandapower's to_json")


def _plain(value: Any) -> Any:
    """A number, truth value or text, also where it was saved as NumPy's. Otherwise None."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        kind, value = str(value.get("_class")), value.get("_object")
        if isinstance(value, str) and kind.startswith(("bool", "float")):
            return value.lower() == "true" if kind.startswith("bool") else float(value)
    return value if isinstance(value, int | float | str) else None


def _plain_table(saved: Mapping[str, Any]) -> dict[str, Any]:
    def scrubbed(entry: dict[str, Any]) -> Any:
        return _plain(entry) if "_module" in entry else entry

    table = json.loads(saved["_object"], object_hook=scrubbed)
    if not isinstance(table, dict):
        raise InputError("this is not a network saved by pandapower's to_json")
    described = {key: saved[key] for key in ("orient", "dtype") if key in saved}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(table),
        **json.loads(json.dumps(described), object_hook=scrubbed),
    }


def _characteristics(table: Mapping[str, Any]) -> Any:
    """The curves of impedance against tap position that older files have, from their points."""
    import pandas as pd

    cells = (row[table["columns"].index("object")] for row in table["data"])
    return pd.DataFrame({"object": [_Curve(cell) for cell in cells]}, index=table["index"])


class _Curve:
    """A saved characteristic, which is parsed only when a transformer uses it."""

    def __init__(self, saved: Mapping[str, Any]) -> None:
        self._saved = saved

    def __call__(self, position: float) -> Any:
        from scipy.interpolate import PchipInterpolator, interp1d

        kind, fields = self._saved["_class"], self._saved["_object"]
        fields = json.loads(fields) if isinstance(fields, str) else fields
        x, y = (fields[key] for key in ("x_vals", "y_vals"))
        x, y = (
            np.array(axis["_object"] if isinstance(axis, dict) else axis, float) for axis in (x, y)
        )
        if kind == "Characteristic":
            return np.interp(position, x, y)
        order = fields.get("kwargs", fields).get("kind", "quadratic")
        if kind != "SplineCharacteristic" or order not in _SPLINE_KINDS:
            raise InputError(f"a tap characteristic of the kind {kind!r} is not supported")
        if fields.get("interpolator_kind") == "Pchip":
            return PchipInterpolator(x, y)(position)
        return interp1d(x, y, order, fill_value="extrapolate")(position)
