"""The short keys of `--set` and `--sweep`, such as `window` and `noise`."""

from typing import Any

from estimator.options import Options
from grid.errors import InputError
from scenarios.schema.scenario import DEFAULT_METHODS, Scenario

ALIASES = {"λ": "lam", "lambda": "lam", "μ": "mu", "meter_share": "share"}
_LONG_KEYS = {"noise": "noise.scale", "share": "meters.*.share"}


def expand(data: dict[str, Any], change: str) -> list[str]:
    """The changes with full keys that `change` stands for. `data` is the scenario so far."""
    key, equals, value = change.partition("=")
    key = ALIASES.get(key.strip().lower(), key.strip().lower())
    if not equals:
        return [change]
    if key in _LONG_KEYS and not value.lstrip().startswith("{"):
        return [f"{_LONG_KEYS[key]}={value}"]
    if key == "loss":
        laid_out = isinstance(rtus := data.get("rtus"), dict) and rtus.get("points")
        present = {"rtus": data.get("meters") or laid_out, "pmus": data.get("pmus")}
        devices = [name for name, declared in present.items() if declared]
        first = len(_list(data.get("links"))) + 1
        rules = (f'links.+={{kind="loss", {name}="all"}}' for name in devices)
        return [*rules, *(f"links.{first + k}.probability={value}" for k in range(len(devices)))]
    if key in (*Options.model_fields, "told", "error_bars") and key not in Scenario.model_fields:
        tables = enumerate(_list(data.get("estimators", list(DEFAULT_METHODS))), 1)
        if not (
            ours := [n for n, table in tables if not isinstance(table, dict) or "method" in table]
        ):
            raise InputError(f"none of gridloop's methods runs here; write estimators.NAME.{key}")
        return [f"estimators.{number}.{key}={value}" for number in ours]
    return [change]


def _list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []
