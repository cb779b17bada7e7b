"""Writes one run's rows from a thread, so that a slow disk does not disturb the clock."""

import queue
import threading
import time
from concurrent.futures import Future

from store.database import Database
from store.rows import Rows, insert
from store.runs import HEARTBEAT_S, Ending, end_run, keep_alive

_WAITING_STEPS = 256


class RunWriter:
    """Each batch is committed whole and in order. The owner of a run also keeps its status."""

    def __init__(self, database: Database, run_id: int, owner: bool) -> None:
        self.run_id, self._database, self._owner = run_id, database, owner
        self._queue: queue.Queue[tuple[list[Rows], Future[None]] | None]
        self._queue = queue.Queue(_WAITING_STEPS)
        self._failure: Exception | None = None
        self._next_heartbeat = 0.0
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
            items += [self._queue.get() for _ in range(self._queue.qsize())]
            batches = [item for item in items if item is not None]
            if self._failure is None:  # nothing goes in after a hole
                try:
                    self._commit([rows for batch, _ in batches for rows in batch])
                except Exception as error:
                    self._failure = error
            for _, committed in batches:
                if self._failure is None:
                    committed.set_result(None)
                else:
                    committed.set_exception(self._failure)
            if len(batches) < len(items):
                return

    def _commit(self, batch: list[Rows]) -> None:
        beat = self._owner and time.monotonic() >= self._next_heartbeat
        if batch or beat:
            with self._database.writing() as connection:
                insert(connection, batch, run_id=self.run_id)
                if beat:
                    keep_alive(connection, self.run_id)
                    self._next_heartbeat = time.monotonic() + HEARTBEAT_S / 2
