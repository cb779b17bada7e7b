"""How a run is stored, and the work on its database that goes on beside the loop."""

import json
import math
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from grid.paths import with_home
from gridloop.process import own_group
from scenarios.plan import Plan, Timing
from scenarios.schema.fields import FOREVER
from store.database import Database
from store.runs import Storage, find_run

# Beyond these, a step's rows would take a good part of the loop's time.
_ROWS_PER_STEP, _ROWS_PER_SECOND = 3000, 20_000
_ROW_BYTES, _PACKED_BYTES = 35, 8  # of a row, and of a number
_LARGE_BYTES = 1e9  # a run that writes more gets a notice
# Retention must not remove a step whose rows are still to come. Smoothed states come a window
# later. In real time, corrections and a slow estimator's results come up to some seconds later.
_FEWEST_KEPT, _LATEST_ROWS_S = 20, 10.0
_RESTART_S, _RETRY_S = 0.5, 60.0


def storage_of(plan: Plan, timing: Timing) -> Storage:
    rows, settings = sum(_step_size(plan)), plan.storage
    large = rows > (_ROWS_PER_SECOND * timing.period_s if timing.realtime else _ROWS_PER_STEP)
    keep = None
    if settings.keep_hours is not None:
        window = max((spec.options.get("window", 0) for spec in plan.estimators), default=0)
        fewest = _FEWEST_KEPT + (window if isinstance(window, int) else 0)
        fewest += math.ceil(_LATEST_ROWS_S / timing.period_s) * timing.realtime
        keep = min(max(round(3600 * settings.keep_hours / timing.period_s), fewest), FOREVER)
    return Storage(large or settings.form == "packed", settings.form, keep)


def _step_size(plan: Plan) -> tuple[float, float]:
    """The mean numbers of voltages and of readings that a step stores."""
    phasors = sum(2 * len(pmu.phasors) for pmu in plan.pmus)
    phasors += sum(2 * len(stream.channels) for stream in plan.outside_streams)
    readings = phasors + (len(plan.meters) - phasors) / plan.scan_every
    of_estimators = sum(
        1 + ("mhe" in (spec.method or "")) + spec.error_bars for spec in plan.estimators
    )
    with_residuals = len(plan.estimators) * (plan.n_simulated < len(plan.meters))
    of_truth = bool(plan.n_simulated) + plan.has_frequency
    return plan.case.n_bus * (of_truth + of_estimators), readings * (1 + with_residuals)


def size_notice(plan: Plan, storage: Storage, db: str, runs: int = 1) -> str:
    """How much `runs` runs will write, in words. Empty if that is little."""
    (voltages, readings), timing = _step_size(plan), plan.timing
    step = _PACKED_BYTES * (2 * voltages + readings) * storage.packed
    step += _ROW_BYTES * (voltages + readings) * (storage.form == "rows")
    steps = min(timing.steps, storage.keep_steps or timing.steps)
    if timing.endless and storage.keep_steps is None:
        daily = step * 86_400 / timing.period_s
        words = f"this writes about {daily / 1e9:.3g} GB for each day of its clock"
        return f"{words}; storage.keep_hours would limit that" * (daily > _LARGE_BYTES)
    total, free = step * steps * runs, float("inf")
    if "://" not in db:
        with suppress(OSError, ValueError):
            free = shutil.disk_usage(with_home(db).absolute().parent).free
    words = f"this writes about {total / 1e9:.3g} GB"
    words += f", and {free / 1e9:.3g} GB are free" * (total > free)
    words += '; storage.form = "packed" needs a third of that or less' * (storage.form == "rows")
    return words * (total > min(_LARGE_BYTES, free))


@contextmanager
def retention(db: str) -> Iterator[Callable[[int], None]]:
    """Yields the function to call with each run that begins. With `keep_steps`, it is pruned."""
    keeper = _Keeper(db)
    try:
        yield keeper.follow
    finally:
        keeper.close()


class _Keeper:
    """The process of `gridloop.scoring.keeper`, which is started again if it ends early."""

    def __init__(self, db: str) -> None:
        self._db, self._run_id = db, 0
        self._process: subprocess.Popen[str] | None = None
        self._closing, self._lock = threading.Event(), threading.Lock()
        self._watch = threading.Thread(target=self._keep_running, daemon=True)

    def follow(self, run_id: int) -> None:
        with Database(self._db) as database:
            if find_run(database, run_id)["keep_steps"] is None or run_id == self._run_id:
                return
        with self._lock:
            self._run_id = run_id
            if self._process is None:
                self._start()
                self._watch.start()
            else:
                self._tell(str(run_id))

    def close(self) -> None:
        with self._lock:
            self._closing.set()
            if self._process is None:
                return
            with suppress(OSError):
                assert self._process.stdin is not None
                self._process.stdin.close()
        self._process.wait()

    def _start(self) -> None:
        """The address goes by the pipe, since it may hold a password."""
        command = [sys.executable, "-P", "-m", "gridloop.scoring.keeper"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, text=True, **own_group())
        self._tell(f"{json.dumps(self._db)}\n{self._run_id}")

    def _tell(self, lines: str) -> None:
        with suppress(OSError):
            assert self._process is not None and self._process.stdin is not None
            print(lines, file=self._process.stdin, flush=True)

    def _keep_running(self) -> None:
        while not self._closing.wait(_RESTART_S):
            if self._process is not None and (status := self._process.poll()) is not None:
                self._closing.wait(_RETRY_S * (status > 0))  # it has said what is wrong
                with self._lock:
                    if not self._closing.is_set():
                        self._start()
