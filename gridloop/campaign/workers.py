"""Runs trials in processes on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from itertools import islice

from gridloop.campaign.trial import WORKER_DIED, Outcome, Trial, run_trial
from gridloop.process import WAKE_S, prepare_process

_ATTEMPTS = 3  # at a run whose worker dies


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(trials: Iterator[Trial], jobs: int) -> Generator[tuple[Trial, Outcome], None, None]:
    """Each worker is a pool of its own, so that its death takes no other worker's run with it."""
    os.environ["PYTHONSAFEPATH"] = "1"  # keeps the user's folder off a starting worker's path
    running: dict[Future[Outcome], tuple[Trial, int, ProcessPoolExecutor]] = {}

    def submit(trial: Trial, attempt: int, pool: ProcessPoolExecutor) -> None:
        try:
            running[pool.submit(run_trial, trial.parcel, trial.seed)] = trial, attempt, pool
        except BrokenExecutor:
            submit(trial, attempt, _pool())

    try:
        for trial in islice(trials, jobs):
            submit(trial, 1, _pool())
        while running:
            if not (done := wait(running, WAKE_S, FIRST_COMPLETED).done):
                continue
            future = done.pop()
            trial, attempt, pool = running.pop(future)
            died = isinstance(future.exception(), BrokenExecutor)
            if died and attempt < _ATTEMPTS:
                submit(trial, attempt + 1, _pool())
                continue
            if following := next(trials, None):
                submit(following, 1, pool)
            else:
                pool.shutdown(wait=False)
            yield trial, Outcome(WORKER_DIED) if died else future.result()
    finally:
        for child in multiprocessing.active_children() if running else ():
            child.kill()


def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare_worker)


def _prepare_worker() -> None:
    prepare_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends us
    threading.Thread(target=_stop_with_parent, daemon=True).start()


def _stop_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
