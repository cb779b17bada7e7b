"""Runs both sides as child processes, and sees that they end together with a true status."""

import json
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from grid.errors import InputError
from gridloop.errors import RunError
from gridloop.process import WAKE_S, own_group
from gridloop.wire.addresses import Addresses
from scenarios.setup import Setup
from store.database import Database
from store.errors import StoreError
from store.runs import Ending, end_run

CHILD_WAIT_S = 60.0  # how long the estimator waits for a simulator that is started with it
_SIDES = {"simulate": "the simulator", "estimate": "the estimator"}
_GRACE_S = 5.0  # for a child to end by itself, before it is killed


class _Child:
    """One side's process. Its reports, and at last its exit, are put into `events`."""

    def __init__(self, side: str, events: "queue.Queue[tuple[_Child, list[Any]]]") -> None:
        self.side, self.error = side, ""
        # -P keeps the working directory off the path.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridloop.loop.child", side],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **own_group(),
        )
        threading.Thread(target=self._listen, args=[events], daemon=True).start()

    def _listen(self, events: "queue.Queue[tuple[_Child, list[Any]]]") -> None:
        for line in self.process.stdout or ():
            with suppress(ValueError):  # a line cut short by its death
                events.put((self, json.loads(line)))
        events.put((self, ["exit", self.process.wait()]))

    def order(self, **orders: object) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):  # its exit will be reported
            pickle.dump(orders, self.process.stdin)
            self.process.stdin.flush()

    def stop(self) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.close()
        try:
            self.process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def failure(self, status: int) -> Exception:
        if self.error:
            return InputError(self.error) if status == 2 else RunError(self.error)
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return RunError(f"{_SIDES[self.side]} {how}; the steps so far are kept")


def supervise(
    setup: Setup,
    database: Database,
    db: str,
    addresses: Addresses,
    on_start: Callable[[int, str], None],
    on_step: Callable[[int], None],
) -> None:
    """`on_start` gets the run's id, and in words where the simulator listens, if there is one."""
    events: queue.Queue[tuple[_Child, list[Any]]] = queue.Queue()
    sides = list(_SIDES) if setup.plan.n_simulated else ["estimate"]
    children = [_Child(side, events) for side in sides]
    first, estimator = children[0], children[-1]
    run_id: int | None = None
    ending: tuple[Ending, str | None] | None = None
    try:
        if first is estimator:
            estimator.order(plan=setup.plan, db=db, addresses=addresses)
        else:
            first.order(setup=setup, db=db, host=addresses.host, port=addresses.port, hold=True)
        running = len(children)
        while running:
            try:
                child, (event, *details) = events.get(timeout=WAKE_S)
            except queue.Empty:
                continue
            if event == "start" and child is first and run_id is None:
                run_id = details[0]
                on_start(details[0], "" if first is estimator else details[2])
                if first is not estimator:
                    estimator.order(
                        plan=setup.plan, db=db, addresses=addresses.reaching(details[1])
                    )
            elif event == "step" and child is estimator:
                on_step(details[0])
            elif event == "error":
                child.error = details[0]
            elif event == "exit":
                running -= 1
                if details[0] != 0:
                    raise child.failure(details[0])
    except KeyboardInterrupt:
        ending = "interrupted", None
        raise
    except Exception as error:
        ending = "failed", str(error)
        raise
    finally:
        with _uninterrupted():
            for child in reversed(children):
                child.stop()
            if ending is not None and run_id is not None:
                with suppress(StoreError), database.writing() as connection:
                    end_run(connection, run_id, *ending)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not cut in. It reaches only the main thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
