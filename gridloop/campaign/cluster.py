"""Runs trials on a Dask cluster. Results come back here, so workers need no files or database."""

import logging
import re
import threading
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib import metadata
from itertools import islice
from typing import Any

from grid.errors import InputError, missing_extra
from gridloop.campaign.trial import WORKER_DIED, Outcome, Trial, run_trial
from gridloop.errors import RunError

logger = logging.getLogger(__name__)

_CONNECT_S, _RECOUNT_S = 5, 2
_QUEUED_PER_THREAD = 2  # results wait in the workers' memory until they are stored


@contextmanager
def connected(address: str) -> Iterator[Any]:
    if not re.fullmatch(r"((tcp|tls)://)?[\w.:\[\]-]+:\d{1,5}", address):
        raise InputError("it should be like tcp://HOST:8786", "--scheduler")
    try:
        import distributed
    except ImportError:
        raise InputError(missing_extra("a cluster", "cluster"), "--scheduler") from None
    for name in list(logging.root.manager.loggerDict):  # we say in one line what went wrong
        if name.startswith(("distributed", "tornado", "asyncio")):
            logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:  # the last: tls:// without certificates
        cause = f"no Dask scheduler answered: {str(error).splitlines()[0]}"
        raise InputError(cause, "--scheduler") from None
    try:
        _check_workers(client)
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_RECOUNT_S)


def run_on_cluster(
    trials: Iterator[Trial], client: Any
) -> Generator[tuple[Trial, Outcome], None, None]:
    """Dask gives a dead worker's trials to the others, and gives up on one that keeps killing."""
    import distributed

    running: dict[Any, Trial] = {}
    news = threading.Event()
    try:
        while True:
            room = _QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
            for trial in islice(trials, max(room, 0)):
                future = client.submit(run_trial, trial.parcel, trial.seed, pure=False)
                future.add_done_callback(lambda _: news.set())
                running[future] = trial
            if not running:
                return
            news.wait(_RECOUNT_S)  # not for longer, since workers may have joined
            news.clear()
            for future in [future for future in running if future.done()]:
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = Outcome(WORKER_DIED)
                yield running.pop(future), outcome
    except (Exception, CancelledError) as error:
        cause = f"{type(error).__name__}: {error}".strip().splitlines()[0]
        raise RunError(f"the cluster failed ({cause}); the same command resumes") from None


def _check_workers(client: Any) -> None:
    """Each must have our version. Only the standard library is called, since it may have none."""
    ours = metadata.version("gridloop")
    found = client.run(metadata.version, "gridloop", on_error="return")
    for worker, version in found.items():
        if version != ours:
            has = f"gridloop {version}" if isinstance(version, str) else "no gridloop"
            raise InputError(f"the worker {worker} has {has}; install {ours} there", "--scheduler")
    if not found:
        logger.warning("the scheduler has no workers yet; waiting for them")
