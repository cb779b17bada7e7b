"""Writes one run's rows from a thread, so that a slow disk does not disturb the clock."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from store.database import Database
from store.packs import LAYOUTS, Series, store_batch
from store.rows import Rows
from store.runs import HEARTBEAT_S, Ending, end_run, find_run, keep_alive
from store.unpacking import Unpacker, mark_behind

_WAITING_STEPS = 256  # in the queue, before `write` blocks
_GATHER_S = 0.1  # how long a fast real-time run collects steps for one commit
_ROWS_BEHIND = 50_000  # of one series at a time, which lets it catch up by a few steps


class RunWriter:
    """Each batch is committed whole and in order. The owner of a run also keeps its status.

    In lockstep, packs are unpacked while nothing waits. In real time that is left for the end.
    """

    def __init__(self, database: Database, run_id: int, owner: bool) -> None:
        self.run_id, self._database, self._owner = run_id, database, owner
        self._queue: queue.Queue[tuple[list[Rows], Future[None]] | None]
        self._queue = queue.Queue(_WAITING_STEPS)
        self._failure: Exception | None = None
        self._next_heartbeat, run = 0.0, find_run(database, run_id)
        self.packs = bool(run["packed"])
        self._fills_rows = self.packs and run["form"] == "rows"
        self._unpacker = (
            Unpacker(run_id) if self._fills_rows and run["clock"] == "lockstep" else None
        )
        # In real time nobody waits for a commit, and one for many steps costs less than one each.
        self._gather_s = _GATHER_S * (run["clock"] == "realtime" and run["period_s"] < _GATHER_S)
        self._closing = threading.Event()
        self._behind: dict[Series, None] = {}
        self._thread = threading.Thread(target=self._work, name="store", daemon=True)
        self._thread.start()

    def write(self, batch: list[Rows]) -> Future[None]:
        """Blocks only while the queue is full. The future is done when the batch is committed."""
        self.check()
        committed: Future[None] = Future()
        committed.set_running_or_notify_cancel()  # once queued it will be written
        self._queue.put((batch, committed))
        return committed

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def close(self, status: Ending, reason: str | None = None) -> None:
        """Commits what is waiting, then the status if this is the owner."""
        self._closing.set()
        self._queue.put(None)
        self._thread.join()
        if self._failure is not None:
            status, reason = "failed", str(self._failure)
        if self._owner:
            with self._database.writing() as connection:
                end_run(connection, self.run_id, status, reason)
        self.check()

    def _work(self) -> None:
        while True:
            try:
                items = [self._queue.get(timeout=HEARTBEAT_S)]
            except queue.Empty:
                items = []
            if items and items[0] is not None:
                self._closing.wait(self._gather_s)
            items += [self._queue.get() for _ in range(self._queue.qsize())]
            batches = [item for item in items if item is not None]
            self._attempt(partial(self._commit, [rows for batch, _ in batches for rows in batch]))
            for _, committed in batches:
                if self._failure is None:
                    committed.set_result(None)
                else:
                    committed.set_exception(self._failure)
            if len(batches) < len(items):
                return
            if self._unpacker is not None and self._behind and self._queue.empty():
                self._attempt(partial(self._unpack, self._unpacker))

    def _attempt(self, work: Callable[[], None]) -> None:
        if self._failure is None:  # after a failure, later steps would leave a gap
            try:
                work()
            except Exception as error:
                self._failure = error

    def _unpack(self, unpacker: Unpacker) -> None:
        behind, self._behind = self._behind, {}
        with self._database.writing() as connection:
            for series in behind:
                unpacker.unpack(connection, series, _ROWS_BEHIND)

    def _commit(self, batch: list[Rows]) -> None:
        beat = self._owner and time.monotonic() >= self._next_heartbeat
        for rows in filter(lambda rows: rows.table in LAYOUTS, batch if self._unpacker else ()):
            self._behind[Series(self.run_id, rows.table, rows.columns.get("estimator", ""))] = None
        if batch or beat:
            with self._database.writing() as connection:
                store_batch(connection, batch, self.run_id, self.packs)
                if self._fills_rows and batch:  # the other side may have ended, and cleared this
                    mark_behind(connection, self.run_id)
                if beat:
                    keep_alive(connection, self.run_id)
                    self._next_heartbeat = time.monotonic() + HEARTBEAT_S / 2
