"""Estimates every scan of a log."""

import logging
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np

from estimator.errors import Implausible
from estimator.estimate import Alarm, Estimator
from grid.arrays import Complexes, Floats
from grid.errors import InputError
from grid.readers.logs.log import Log
from grid.scan import Scan
from gridloop.loop.estimate_rows import bus_flags
from gridloop.offline.recording import LogRecorder

logger = logging.getLogger(__name__)

_IN_MEMORY_BYTES = 50_000_000
_MOST_FALLBACK_WARNINGS = 10


class Solved(NamedTuple):
    """What is printed of one estimate."""

    step: int
    voltage: Complexes
    flags: np.ndarray
    error_bars: Floats | None


class Solution:
    """A log's estimates, in a temporary file, since the columns to print depend on all of them."""

    def __init__(self, log: Log, error_bars: bool) -> None:
        self._log, self._error_bars = log, error_bars
        self._spool: IO[bytes] = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self.alarms: list[tuple[Scan, Alarm]] = []
        self.flagged: dict[str, set[int]] = {}  # by flag: the positions of the buses

    def estimate_all(
        self, estimator: Estimator, recorder: LogRecorder | None, on_step: Callable[[int], None]
    ) -> None:
        implausible, fallbacks = [], 0
        for index, scan in enumerate(self._log.scans):
            began = time.perf_counter()
            estimate = estimator.update(scan)
            if recorder is not None:
                recorder.add(index, estimate, 1e3 * (time.perf_counter() - began))
            if estimate.reason == Implausible.reason:  # which the estimator has warned of
                implausible.append(estimate.warning)
            elif estimate.is_fallback:
                fallbacks += 1
                if fallbacks <= _MOST_FALLBACK_WARNINGS:
                    logger.warning(
                        "step %d: %s stands in (%s)", scan.step, estimate.path, estimate.reason
                    )
            flags = bus_flags(estimate)
            for bus in np.flatnonzero(flags).tolist():
                self.flagged.setdefault(flags[bus], set()).add(bus)
            bars = estimate.error_bars.sigmas if self._error_bars and estimate.error_bars else None
            pickle.dump(Solved(scan.step, estimate.voltage, flags, bars), self._spool)
            self.alarms += [(scan, alarm) for alarm in estimate.alarms]
            on_step(index)
        if fallbacks > _MOST_FALLBACK_WARNINGS:
            logger.warning("a fallback stood in at %d steps in all", fallbacks)
        if len(implausible) == len(self._log.scans):
            raise InputError(f"{implausible[0]} Give the units in a column `unit`")

    def __iter__(self) -> Iterator[Solved]:
        with self._spool:
            self._spool.seek(0)
            for _ in self._log.scans:
                yield pickle.load(self._spool)
