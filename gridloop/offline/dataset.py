"""A simulated run as a labelled data set: one row for each step."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from grid.case import Case
from grid.meters import Meter
from grid.scan import Scan
from gridloop.offline.voltages import BusColumns
from store import series
from store.database import Database


def labelled_rows(
    database: Database,
    run_id: int,
    case: Case,
    meters: Sequence[Meter],
    scans: Iterable[Scan],
    units: Sequence[tuple[str, float]],
    times: Mapping[int, str],
) -> Iterator[Iterable[Sequence[object]]]:
    """The columns depend on the case and the meters alone, so that runs can be stacked."""
    buses, rows = BusColumns(case), range(1, case.n_branch + 1)
    targets = [*(meter.name for meter in meters), *(f"branch{row}" for row in rows)]
    header = [
        *("step", *["time"] * bool(times), "faulty", "faults", "events"),
        *(f"reading_{meter.name}" for meter in meters),
        *(f"closed_branch{row}" for row in rows),
        *(f"true_{part}_bus{number}" for part in ("vm_pu", "va_deg") for number in buses.numbers),
        *(f"fault_{target}" for target in targets),
    ]
    faults = _by_step(database, run_id, "SELECT step, target, kind AS what FROM faults")
    events = _by_step(database, run_id, "SELECT step, target, action AS what FROM events")
    parts = series.voltages_in_parts(database, run_id, None, case.buses.number)
    truths = (pair for steps, states in parts for pair in zip(steps.tolist(), states, strict=True))
    sizes = np.array([size for _, size in units])
    for index, scan in enumerate(scans):
        if (v := next((state for step, state in truths if step == scan.step), None)) is None:
            return  # the simulator was killed before it stored this step
        active = faults.get(scan.step, {})
        kinds = sorted({kind for on_target in active.values() for kind in on_target})
        actions_taken = [
            f"{action}:{target}"
            for target, actions in events.get(scan.step, {}).items()
            for action in actions
        ]
        row = [
            *(scan.step, *([times[scan.step]] if times else []), int(bool(active))),
            *("+".join(kinds), "+".join(actions_taken)),
            *("" if math.isnan(value) else value for value in (scan.values / sizes).tolist()),
            *((scan.topology or case.topology).closed * 1).tolist(),
            *(value for part in buses.polar(v) for value in part),
            *("+".join(active.get(target, ())) for target in targets),
        ]
        yield [header, row] if index == 0 else [row]


def _by_step(database: Database, run_id: int, query: str) -> dict[int, dict[str, list[str]]]:
    found: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for row in database.query(f"{query} WHERE run_id = :run ORDER BY 1, 2, 3", run=run_id):
        found[row["step"]][row["target"]].append(row["what"])
    return found
