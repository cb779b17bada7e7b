"""A stored run's meters, scans and switching."""

import json
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa

from grid.arrays import Bools, Floats
from grid.case import Case, Topology
from grid.meters import Meter
from grid.parameters import PARAMETERS, no_errors, scaled
from grid.scan import Scan, with_held
from store.database import Database
from store.packs import LAYOUTS, Series, has_packs, read_packs

_HELD = "held"


def read_meters(database: Database, run_id: int) -> list[Meter]:
    rows = database.query("SELECT * FROM meters WHERE run_id = :run ORDER BY position", run=run_id)
    return [
        Meter(r["kind"], r["sigma"], r["bus"], r["branch"], r["branch_end"], r["meter"])
        for r in rows
    ]


def case_topology(database: Database, case_hash: str) -> Topology:
    rows = database.query(
        "SELECT * FROM branches WHERE case_hash = :hash ORDER BY branch", hash=case_hash
    )
    return Topology(np.array([bool(r["closed"]) for r in rows]), np.array([r["tap"] for r in rows]))


def topologies(database: Database, run_id: int, base: Topology) -> dict[int, Topology]:
    """The reported topology, by each step at which it changed."""
    rows = database.query("SELECT * FROM switching WHERE run_id = :run ORDER BY step", run=run_id)
    found = {}
    for step, changes in groupby(rows, lambda row: row["step"]):
        found[step] = base = Topology(base.closed.copy(), base.tap.copy())
        for row in changes:
            base.closed[row["branch"] - 1], base.tap[row["branch"] - 1] = row["closed"], row["tap"]
    return found


def last_scan(database: Database, run_id: int) -> int:
    """The step of the run's newest scan, or -1."""
    query = "SELECT coalesce(max(step), -1) AS step FROM scans WHERE run_id = :run"
    return database.query(query, run=run_id)[0]["step"]


def read_scans(
    database: Database, run: dict[str, Any], meters: list[Meter], base: Topology
) -> Iterator[Scan]:
    changes = topologies(database, run["run_id"], base)
    steps, switched = list(changes), [base, *changes.values()]
    found = database.query("SELECT * FROM deadbands WHERE run_id = :run", run=run["run_id"])
    by_name = {row["meter"]: row["deadband"] for row in found}
    sigma, deadband = np.array([(m.sigma, by_name.get(m.name, 0)) for m in meters]).reshape(-1, 2).T
    with database.reading() as connection:
        packed = has_packs(connection, series := Series(run["run_id"], "measurements"))
        read = _packed_readings if packed else _readings
        for step, values, held in read(connection, series, meters):
            topology = switched[bisect_right(steps, step)]
            yield with_held(Scan(step, values, topology), sigma, deadband, held)


def _readings(
    connection: sa.Connection, series: Series, meters: list[Meter]
) -> Iterator[tuple[int, Floats, Bools]]:
    position = {meter.name: index for index, meter in enumerate(meters)}
    query = sa.text(
        "SELECT s.step, m.meter, m.value, m.quality FROM scans s "
        "LEFT JOIN measurements m ON m.run_id = s.run_id AND m.step = s.step "
        "WHERE s.run_id = :run_id AND s.skipped = 0 ORDER BY s.step"
    )
    rows = connection.execution_options(yield_per=10_000).execute(query, series._asdict())
    for step, readings in groupby(rows, lambda row: row[0]):
        values, held = np.full(len(meters), np.nan), np.zeros(len(meters), bool)
        for _, meter, value, quality in readings:
            if value is not None:
                values[position[meter]], held[position[meter]] = value, quality == _HELD
        yield step, values, held


def _packed_readings(
    connection: sa.Connection, series: Series, meters: list[Meter]
) -> Iterator[tuple[int, Floats, Bools]]:
    for pack in read_packs(connection, series):
        values, held = np.full(len(meters), np.nan), np.zeros(len(meters), bool)
        values[pack.positions] = pack.numbers[:, 0]
        held[pack.positions] = pack.codes == LAYOUTS["measurements"].code_of(_HELD)
        yield pack.step, values, held


def scan_times(
    database: Database, run: Mapping[str, Any], always: bool = False
) -> tuple[dict[int, float], str]:
    """Times by step, and their time base. A simulated run's are left out, unless `always`."""
    if run["clock"] != "log" and not always:
        return {}, "undated"
    rows = database.query("SELECT step, time_s FROM ticks WHERE run_id = :run", run=run["run_id"])
    basis = "undated" if run["owner"] == "campaign" else "utc"
    if run["clock"] == "log":
        basis = json.loads(run["settings"])["log"]["times"] or "undated"
    return {row["step"]: row["time_s"] for row in rows}, basis


class Networks:
    """The topology and branch parameters of each step from `first` on.

    They are those that the estimator used, or the true ones if `estimator` is None.
    """

    def __init__(
        self, database: Database, run_id: int, estimator: str | None, case: Case, first: int = 0
    ) -> None:
        self._case, base = case, case.topology
        self._factors = _branch_factors(database, run_id, estimator, case)
        self._scaled: tuple[int, Case] = -1, case
        self._topology_errors: dict[int, dict[int, bool]] = defaultdict(dict)
        if estimator is None:
            changes = _true_topologies(database, run_id, base)
        else:
            changes = topologies(database, run_id, base)
            for row in database.query(
                "SELECT step, target, expected FROM alarms "
                "WHERE run_id = :run AND estimator = :estimator AND kind = 'breaker' "
                "AND step >= :first",
                first=first,
                run=run_id,
                estimator=estimator,
            ):
                self._topology_errors[row["step"]][_branch_of(row)] = bool(row["expected"])
        self._steps, self._topologies = list(changes), [base, *changes.values()]

    def case_at(self, step: int) -> Case:
        """The very same object for as long as the parameters stay."""
        since = max((start for start in self._factors if start <= step), default=-1)
        if since != self._scaled[0]:
            self._scaled = since, scaled(self._case, self._factors.get(since))
        return self._scaled[1]

    def topology_at(self, step: int) -> Topology:
        reported = self._topologies[bisect_right(self._steps, step)]
        if step not in self._topology_errors:
            return reported
        closed = reported.closed.copy()
        closed[list(self._topology_errors[step])] = list(self._topology_errors[step].values())
        return Topology(closed, reported.tap)

    def stretches(self, steps: Sequence[int]) -> Iterator[tuple[slice, Case, Topology]]:
        """Splits `steps` into slices over which the case and the topology stay the same."""
        first = 0
        for (case, topology), same in groupby(
            (self.case_at(k), self.topology_at(k)) for k in steps
        ):
            yield slice(first, first := first + sum(1 for _ in same)), case, topology


def _branch_factors(
    database: Database, run_id: int, estimator: str | None, case: Case
) -> dict[int, Floats]:
    """The factors on the branches' parameters, by the step from which they hold."""
    if estimator is None:
        query = "SELECT 0 AS step, branch, parameter, factor FROM model_errors WHERE run_id = :run"
    else:
        query = "SELECT * FROM learned_branches WHERE run_id = :run AND estimator = :name"
    found, factors = {}, no_errors(case)
    rows = database.query(f"{query} ORDER BY step", run=run_id, name=estimator)
    for step, changes in groupby(rows, lambda row: row["step"]):
        found[step] = factors = factors.copy()
        for row in changes:
            factors[row["branch"] - 1, PARAMETERS.index(row["parameter"])] = row["factor"]
    return found


def _true_topologies(database: Database, run_id: int, base: Topology) -> dict[int, Topology]:
    query = (
        "SELECT * FROM events WHERE run_id = :run AND target LIKE 'branch%' ORDER BY step, position"
    )
    found = {}
    for row in database.query(query, run=run_id):
        found[row["step"]] = base = Topology(base.closed.copy(), base.tap.copy())
        if row["action"] == "tap":
            base.tap[_branch_of(row)] = row["value"]
        else:
            base.closed[_branch_of(row)] = row["action"] == "reclose"
    return found


def _branch_of(row: Mapping[str, Any]) -> int:
    return int(row["target"].removeprefix("branch")) - 1
