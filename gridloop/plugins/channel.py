"""A user's process, and the lines that pass between it and us."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from pydantic_core import from_json

from gridloop.plugins.messages import encode
from gridloop.process import own_group

_KEPT_LINES, _LONGEST_LINE = 12, 1_000_000_000
_EXIT_WAIT_S = 2.0
_PR_SET_PDEATHSIG = 1
_OBJECT = re.compile(rb'\s*\{\s*["}]')


class Ended(Exception):
    """The process is gone. The text says how, with its last words."""


class Channel:
    """A process that answers each line of JSON with one. Its other output is passed on."""

    def __init__(self, command: Sequence[str], folder: Path | None) -> None:
        """Raises `OSError` if it cannot be started."""
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        # Our workers have this set, and it would hide a script's folder from the script.
        env = {key: value for key, value in os.environ.items() if key != "PYTHONSAFEPATH"}
        # Its own group also lets us end whatever it has started.
        self._process = subprocess.Popen(
            command,
            cwd=folder,
            env=env,
            preexec_fn=_dies_with_us(),
            **own_group(),
            **pipes,
        )
        self._last_words: deque[str] = deque(maxlen=_KEPT_LINES)
        self._listener = threading.Thread(target=self._pass_on_errors, daemon=True)
        self._listener.start()
        self._asking = False

    def ask(self, message: Mapping[str, Any]) -> dict[str, Any]:
        """Blocks until it replies. Lines that are no JSON object go to standard error."""
        writing, reading = self._process.stdin, self._process.stdout
        assert writing is not None and reading is not None
        self._asking = True
        with suppress(OSError, ValueError):  # it has gone, and what it said may tell why
            writing.write(encode(message))
            writing.flush()
        while line := reading.readline(_LONGEST_LINE):
            if _OBJECT.match(line):
                self._asking = False
                try:
                    return dict(from_json(line))
                except ValueError as error:
                    return {"error": f"its reply is not JSON on one line ({error}): {line[:80]!r}"}
            self._show(line)
        raise Ended(self._how_it_ended())

    def signal(self, number: int) -> None:
        self._process.send_signal(number)

    def close(self) -> None:
        """Closes its input, waits briefly unless it still owes a reply, and kills what is left."""
        started = [] if hasattr(os, "killpg") else self._descendants()  # Windows cannot end a group
        if not self._asking:
            with suppress(OSError, subprocess.TimeoutExpired):
                assert self._process.stdin is not None
                self._process.stdin.close()
                self._process.wait(_EXIT_WAIT_S)
        with suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
        for process in started:
            with suppress(psutil.Error):
                process.kill()
        self._process.wait()
        self._listener.join(_EXIT_WAIT_S)

    def _descendants(self) -> list[psutil.Process]:
        with suppress(psutil.Error):
            if self._process.poll() is None:  # or else its id may be another's by now
                return list(psutil.Process(self._process.pid).children(recursive=True))
        return []

    def _how_it_ended(self) -> str:
        try:
            status = self._process.wait(_EXIT_WAIT_S)
            how = (
                f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            )
        except subprocess.TimeoutExpired:
            how = "closed its output"
        self._listener.join(_EXIT_WAIT_S)
        words = "".join(f"\n  {line}" for line in list(self._last_words))
        return f"its process {how}" + f", after saying:{words}" * bool(words)

    def _pass_on_errors(self) -> None:
        errors = self._process.stderr
        assert errors is not None
        while line := errors.readline(10_000):
            self._show(line)

    def _show(self, line: bytes) -> None:
        if text := line.decode(errors="replace").rstrip().replace("\0", ""):
            self._last_words.append(text[:300])
            with suppress(OSError, ValueError):
                print(text[:10_000], file=sys.stderr, flush=True)


def _dies_with_us() -> Callable[[], object] | None:
    """So that one which hangs does not outlive a gridloop that was killed."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
