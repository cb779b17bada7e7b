"""Applies a running run's retention, in a process of its own.

It needs truth and estimates both, which neither side of the loop has. It reads the database's
address and then runs' ids from its standard input, and makes a last pass when that closes.
"""

import json
import queue
import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

from grid.case import Case
from gridloop.process import conclude
from gridloop.scoring.summary import measure
from store import retention
from store.database import Database
from store.models import read_model
from store.runs import find_run, steps_made
from store.scores import RunScores
from store.span import Span

_PAUSE_S = 0.25
_SPARE = 0.05  # of the kept steps; so many more may gather before a pass
_VOLTAGES_AT_ONCE = 50_000  # so that the loop's writers wait for a fraction of a second at most


def prune_once(database: Database, run: Mapping[str, Any], case: Case | None, spare: float) -> bool:
    """Replaces one batch of old steps by their sums. False if none was due."""
    first, keep = run["first_kept"], run["keep_steps"]
    last = steps_made(database, run["run_id"]) - 1 - (keep or 0)
    if keep is None or last < first + spare * keep:
        return False
    most = max(_VOLTAGES_AT_ONCE // (case.n_bus if case else 1), 1)
    span = Span(first, min(last, first + most - 1, retention.hour_of(run, first).stop - 1))
    sums = RunScores(database, run, span).sums()
    if accuracy := measure(database, run, span, case, {}):
        for name, figures in accuracy.sums.items():
            sums[name] |= {key: pair for key, pair in figures.items() if pair[1]}
    retention.prune(database, run, span.last, sums)
    return True


def _keep() -> None:
    ids: queue.Queue[int | None] = queue.Queue()

    def listen() -> None:
        for line in sys.stdin:
            ids.put(int(line))
        ids.put(None)

    if not (address := sys.stdin.readline()):
        return
    threading.Thread(target=listen, daemon=True).start()
    run_id = ids.get()
    with Database(json.loads(address)) as database:
        while run_id is not None:
            case = read_model(database, find_run(database, run_id))
            while ids.empty():
                if not prune_once(database, find_run(database, run_id), case, _SPARE):
                    time.sleep(_PAUSE_S)
            while prune_once(database, find_run(database, run_id), case, 0):
                pass
            run_id = ids.get()


if __name__ == "__main__":
    conclude(
        _keep,
        lambda message: print(f"warning: old steps are not removed: {message}", file=sys.stderr),
    )
