"""Keeps the estimation of a log as a run, with the log's own times."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from estimator.estimate import Estimate
from grid.case import Case
from grid.readers.logs.log import Log
from gridloop.loop.estimate_rows import EstimateRows
from gridloop.loop.recording import new_token, recorded, switching_rows
from gridloop.loop.residual_rows import ResidualRows
from scenarios.plan import EstimatorSpec
from store.database import Database
from store.rows import Rows
from store.runs import RunDescription, begin_run
from store.writer import RunWriter

_DEVICE = "log"


class LogRecorder:
    """Writes each scan of a log with its estimate and its residuals."""

    def __init__(self, writer: RunWriter, case: Case, log: Log, spec: EstimatorSpec) -> None:
        self._writer, self._log, self._topology = writer, log, case.topology
        self._names = np.array([meter.label for meter in log.meters], object)
        self._by_name = np.argsort(self._names)  # rows go in fastest in the key's order
        self._estimates = EstimateRows(case, spec, log.period_s or 1.0)
        self._residuals = ResidualRows(case, log.meters, spec.name)
        self.run_id = writer.run_id

    def add(self, index: int, estimate: Estimate, solve_ms: float) -> None:
        log, scan = self._log, self._log.scans[index]
        at, read = {"step": scan.step}, self._by_name[~np.isnan(scan.values[self._by_name])]
        readings = {"meter": self._names[read], "value": scan.values[read], "quality": "good"}
        rows = [
            Rows("scans", at | {"skipped": 0, "good": len(read), "expected": len(self._names)}),
            Rows("measurements", at | readings),
            *self._estimates.of(scan, estimate, {"solve_ms": solve_ms, "latency_ms": None}),
            self._residuals.of(scan, estimate),
        ]
        if log.times is not None:
            rows.append(Rows("ticks", at | {"time_s": float(log.times[index])}))
        if index and (lacking := log.scans[index - 1].step + 1) < scan.step:
            rows.append(Rows("gaps", {"step": lacking, "device": _DEVICE, "quality": "missing"}))
        if scan.topology is not None and scan.topology is not self._topology:
            rows.append(switching_rows(scan.step, self._topology, scan.topology))
            self._topology = scan.topology
        if index == len(log.scans) - 1:
            rows.append(self._residuals.totals())
        self._writer.write(rows)


@contextmanager
def recording(
    db: str, name: str, case: Case, log: Log, spec: EstimatorSpec, given: dict[str, Any]
) -> Iterator[LogRecorder]:
    """`given` is what the command was told, for the run's settings."""
    estimator = {"method": spec.method, "name": spec.name, "plugin": None}
    settings = {"log": given | {"times": log.basis}, "estimators": [estimator]}
    pace = log.scans[-1].step + 1, "log", log.period_s or 1.0
    devices = [_DEVICE] * len(log.meters)
    run = RunDescription(new_token(), name, 0, *pace, settings, None, case, log.meters, devices)
    with Database(db, create=True) as database:
        with database.writing() as connection:
            run_id = begin_run(connection, run, "solve")
        with recorded(RunWriter(database, run_id, owner=True)) as writer:
            yield LogRecorder(writer, case, log, spec)
