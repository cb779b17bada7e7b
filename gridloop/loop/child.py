"""One side of `gridloop run`. It reads pickled orders, and reports in lines of JSON.

It stops when its standard input closes, so it cannot outlive its parent, however that ends.
"""

import asyncio
import json
import os
import pickle
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from importlib import import_module

from gridloop.process import conclude

_GRACE_S = 15.0  # for a side to end in order after its parent, before it exits outright
_REPORT_EVERY_S = 0.2


def main() -> None:
    reports = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8")
    os.dup2(2, 1)  # what a user's estimator prints must not get among the reports

    def report(event: str, *details: object) -> None:
        with suppress(OSError):  # the parent is gone
            print(json.dumps([event, *details]), file=reports)

    due = 0.0

    def on_step(step: int) -> None:
        """Only now and then, since each report wakes the parent."""
        nonlocal due
        if (now := time.monotonic()) > due:
            due = now + _REPORT_EVERY_S
            report("step", step)

    def work() -> None:
        if sys.argv[1] == "simulate":
            from gridloop.loop.simulation import simulate as side
        else:
            from gridloop.loop.estimation import estimate as side  # type: ignore[assignment]

            import_module("estimator.methods")  # while the simulator starts
        try:
            orders = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):
            raise KeyboardInterrupt from None
        orders |= {"on_start": partial(report, "start"), "on_step": on_step}
        try:
            asyncio.run(_while_parent_lives(side(**orders)))
        except asyncio.CancelledError:
            raise KeyboardInterrupt from None

    conclude(work, partial(report, "error"))


async def _while_parent_lives(side: Awaitable[None]) -> None:
    """The task is cancelled, as by Ctrl-C. A signal would end a Windows process outright."""
    task = asyncio.current_task()
    assert task is not None
    # On Windows a library that looks at standard input as it loads would wait behind our read.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    cancel = partial(task.get_loop().call_soon_threadsafe, task.cancel)
    threading.Thread(target=_stop_at_end_of, args=[pipe, cancel], daemon=True).start()
    await side


def _stop_at_end_of(pipe: int, cancel: Callable[[], object]) -> None:
    os.read(pipe, 1)
    with suppress(RuntimeError):  # the loop has already closed
        cancel()
    time.sleep(_GRACE_S)
    os._exit(1)


if __name__ == "__main__":
    main()
