"""`gridloop run` as a function."""

import json
import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from grid.errors import WrongType, expect
from gridloop.api.stored import Run, load_run
from gridloop.commands.options import DEFAULT_DB
from gridloop.loop.estimators import load_checked
from gridloop.loop.storing import retention
from gridloop.loop.supervisor import CHILD_WAIT_S, supervise
from gridloop.wire.addresses import LOOPBACK, Addresses
from store.database import Database


def run(
    scenario: str | os.PathLike[str],
    db: str | os.PathLike[str] = DEFAULT_DB,
    *,
    steps: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
) -> Run:
    """Runs a shipped scenario or a TOML file to its end, and returns what was stored.

    `set` has the keys of `--set`, with Python values: `{"noise.scale": 2, "window": 4}`. Bad input
    raises `InputError`, and a run that cannot be finished `RunError`.
    """
    expect(scenario, str | os.PathLike, "scenario", "a shipped name or the path of a TOML file")
    expect(db, str | os.PathLike, "db", "a path or a URL")
    expect(set, Mapping | None, "set", 'a dict such as {"noise.scale": 2}')
    short = {"steps": steps, "seed": seed}
    for name, value in short.items():
        expect(value, Integral | None, name, "a whole number")
    given = [*(set or {}).items(), *(pair for pair in short.items() if pair[1] is not None)]
    changes = [f"{key}={_toml(value, key)}" for key, value in given]
    setup, target, runs = load_checked(os.fspath(scenario), changes), os.fspath(db), []

    def on_start(run_id: int, listening: str) -> None:
        runs.append(run_id)
        keep(run_id)

    with Database(target, create=True) as database, retention(target) as keep:
        addresses = Addresses(LOOPBACK, 0, CHILD_WAIT_S, None)
        supervise(setup, database, target, addresses, on_start, lambda _: None)
    return load_run(target, runs[-1])


def _toml(value: Any, key: object) -> str:
    """`value` as TOML text. `key` names it in an error."""
    expect(key, str, "each key of set", "text")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool | Real):
        return str(value).lower()
    if isinstance(value, str | os.PathLike | complex):
        return json.dumps(str(value), ensure_ascii=False)
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{_toml(str(k), key)} = {_toml(v, key)}" for k, v in value.items())
            + "}"
        )
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(_toml(item, key) for item in value) + "]"
    wanted = "a number, text, or a list or dict of those"
    raise WrongType(f"set[{key!r}] should be {wanted}, not of the type {type(value).__name__}")
