"""One side of `gridloop run`. It reads pickled orders, and reports in lines of JSON.

It stops when its standard input closes, so it cannot outlive its parent, however that ends.
"""

import asyncio
import json
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial

from gridloop.process import conclude

GRACE_S = 15.0


def main() -> None:
    reports = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a user's estimator prints must not get among the reports

    def report(event: str, *details: object) -> None:
        with suppress(OSError):  # the parent is gone
            print(json.dumps([event, *details]), file=reports)

    def work() -> None:
        if sys.argv[1] == "simulate":
            from gridloop.loop.simulation import simulate as side
        else:
            from gridloop.loop.estimation import estimate as side  # type: ignore[assignment]
        try:
            orders = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):
            raise KeyboardInterrupt from None
        threading.Thread(target=_stop_with_parent, daemon=True).start()
        asyncio.run(
            side(**orders, on_start=partial(report, "start"), on_step=partial(report, "step"))
        )

    conclude(work, partial(report, "error"))


def _stop_with_parent() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(GRACE_S)
    os._exit(1)


if __name__ == "__main__":
    main()
