"""The network of a run, kept whole enough that flows and residuals follow from its voltages."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa

from grid.case import Case
from grid.readers.records import BranchRecord, BusRecord, Records
from store.database import Database
from store.rows import Rows, insert


def store_model(connection: sa.Connection, run_id: int, case: Case) -> None:
    """Stores the run's network. Runs with the same network share one copy, by its hash."""
    tables, digest = [_bus_rows(case), _branch_rows(case)], hashlib.sha256()
    for column in (values for rows in tables for values in rows.columns.values()):
        digest.update(column.tobytes() if isinstance(column, np.ndarray) else repr(column).encode())
    key = {"model_hash": digest.hexdigest()}
    query = sa.text("SELECT 1 FROM model_buses WHERE model_hash = :model_hash LIMIT 1")
    if connection.scalar(query, key) is None:
        insert(connection, tables, **key)
    insert(connection, [Rows("models", {**key, "base_mva": case.base_mva})], run_id=run_id)


def read_model(database: Database, run: Mapping[str, Any]) -> Case | None:
    """The run's network, without loads and generators. None if an older release stored none."""
    if not (found := database.query("SELECT * FROM models WHERE run_id = :run", run=run["run_id"])):
        return None
    records, key = Records(found[0]["base_mva"], loops=True), found[0]["model_hash"]
    where = "WHERE model_hash = :key ORDER BY"
    for r in map(
        _with_nan, database.query(f"SELECT * FROM model_buses {where} position, bus", key=key)
    ):
        if r["joined_to"] in (None, r["bus"]):
            bus = BusRecord(
                r["bus"], r["base_kv"], r["name"], type=r["type"], added=bool(r["added"])
            )
            bus.shunt = complex(r["shunt_g"], r["shunt_b"]) * records.base_mva
            bus.vm_min, bus.vm_max, bus.location = r["vm_min"], r["vm_max"], complex(r["x"], r["y"])
            records.add_bus(bus)
        if r["joined_to"] is not None:
            records.add_busbar(r["bus"], r["joined_to"], r["name"], bool(r["injects"]))
    for r in map(
        _with_nan, database.query(f"SELECT * FROM model_branches {where} branch", key=key)
    ):
        records.branches.append(
            BranchRecord(
                *(r["from_bus"], r["to_bus"], complex(r["r"], r["x"]), bool(r["closed"])),
                charging=complex(r["g"], r["b"]),
                tap=r["tap"],
                shift_deg=math.degrees(r["shift"]),
                from_shunt=complex(r["from_g"], r["from_b"]),
                to_shunt=complex(r["to_g"], r["to_b"]),
                **{text: r[text] for text in ("name", "source_id", "circuit")},
                ratings=(r["from_rating"] * records.base_mva, r["to_rating"] * records.base_mva),
                rated_by_current=bool(r["rated_by_current"]),
            )
        )
    return records.case(run["case_name"])


def _with_nan(row: dict[str, Any]) -> dict[str, Any]:
    return {
        k: math.nan if value is None and k != "joined_to" else value for k, value in row.items()
    }


def _bus_rows(case: Case) -> Rows:
    """The buses, then the further busbars that are joined to them."""
    buses, numbers = case.buses, case.buses.number.tolist()
    names = dict(zip(numbers, buses.name, strict=False))
    further = sorted(set(buses.busbars) - set(numbers))
    at = np.array([*range(case.n_bus), *map(case.bus_index, further)])
    busbars = [buses.busbars.get(number) for number in (*numbers, *further)]
    columns = {
        "bus": [*numbers, *further],
        "position": at,
        "name": [*(names.get(n, "") for n in numbers), *(buses.busbars[n].name for n in further)],
        "joined_to": [busbar and numbers[busbar.bus] for busbar in busbars],
        "injects": [busbar and int(busbar.injects) for busbar in busbars],
    }
    plain = {key: getattr(buses, key) for key in ("type", "base_kv", "vm_min", "vm_max")}
    plain["added"] = buses.added * 1
    plain |= _parts(buses.shunt, "shunt_g", "shunt_b") | _parts(buses.location, "x", "y")
    return Rows("model_buses", columns | {key: values[at] for key, values in plain.items()})


def _branch_rows(case: Case) -> Rows:
    branches, number = case.branches, case.buses.number
    return Rows(
        "model_branches",
        {"branch": np.arange(case.n_branch) + 1}
        | {key: list(getattr(branches, key)) for key in ("name", "source_id", "circuit")}
        | {"from_bus": number[branches.from_bus], "to_bus": number[branches.to_bus]}
        | {key: getattr(branches, key) * 1 for key in ("closed", "rated_by_current")}
        | {key: getattr(branches, key) for key in ("tap", "shift", "from_rating", "to_rating")}
        | _parts(branches.impedance, "r", "x")
        | _parts(branches.charging, "g", "b")
        | _parts(branches.from_shunt, "from_g", "from_b")
        | _parts(branches.to_shunt, "to_g", "to_b"),
    )


def _parts(values: np.ndarray, real: str, imaginary: str) -> dict[str, np.ndarray]:
    return {real: values.real, imaginary: values.imag}
