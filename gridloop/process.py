"""How each of gridloop's processes begins, before it loads any numerics, and how it ends."""

import atexit
import gc
import io
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

from grid.errors import InputError
from gridloop.errors import RunError
from store.errors import StoreError

INTERRUPTED = 130
WAKE_S = 0.2  # the longest single wait for a thread, since on Windows Ctrl-C cannot break one
_GC_THRESHOLD = 10_000
_SWITCH_S = 0.0002  # Python's 5 ms would let a busy thread keep another waiting for much of a frame


def prepare_process() -> None:
    # The matrices are small, and each process needs a core to itself.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    sys.setswitchinterval(_SWITCH_S)
    gc.set_threshold(_GC_THRESHOLD)  # imports make many objects and little garbage
    logging.basicConfig(level=logging.WARNING)
    logging.getLogger().handlers[0].addFilter(_is_first_mention)
    logging.getLogger().handlers[0].setFormatter(_Formatter())
    logging.getLogger("gridloop.wire").setLevel(logging.INFO)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "warning: " * (record.levelno >= logging.WARNING) + super().format(record)


_LOGGED: set[str] = set()


def _is_first_mention(record: logging.LogRecord) -> bool:
    """A case may be read and solved several times, and what is odd in it needs saying once."""
    if not record.name.startswith("grid."):
        return True
    repeated = record.getMessage() in _LOGGED
    _LOGGED.add(record.getMessage())
    return not repeated


def own_group() -> dict[str, Any]:
    """The arguments of `Popen` that keep the terminal's Ctrl-C from a child."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def conclude(work: Callable[[], object], complain: Callable[[str], None]) -> NoReturn:
    """Does `work` as a whole process, and exits with its status."""
    prepare_process()
    atexit.register(gc.freeze)  # the last collection takes long, and the system frees it all anyway
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        # Windows would write redirected data in its code page, which lacks most letters.
        utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
        sys.stdout.reconfigure(encoding="utf-8" if utf8 else None, errors="backslashreplace")
    status = 0
    try:
        work()
    except InputError as error:
        complain(str(error))
        status = 2
    except (RunError, StoreError) as error:
        complain(str(error))
        status = 1
    except KeyboardInterrupt:
        status = INTERRUPTED
    except SystemExit as ending:
        status = int(ending.code or 0)
    if any(thread.name == "solver" for thread in threading.enumerate()):
        # A solver that is past its deadline must not delay or abort the exit. All is stored.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
