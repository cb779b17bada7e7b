"""A real `gridloop run`, watched from outside."""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass
class Watched:
    path: Path
    database: sqlite3.Connection
    seconds: float
    resident_mb: dict[str, list[float]]  # by side, sampled through the run
    stored_mb: list[float]  # the same of the database, with its log


@contextmanager
def watched_run(*arguments: object, every_s: float = 0.1, source: str = "") -> Iterator[Watched]:
    """`source` is the path to other code than this checkout's."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gridloop", "run", *map(str, arguments)]
        env = os.environ | ({"PYTHONPATH": source} if source else {})
        began, resident, stored = time.monotonic(), defaultdict(list), []
        with (messages := Path(folder, "messages")).open("wb") as file:  # a pipe would fill
            process = psutil.Popen(
                command, cwd=folder, env=env, stdout=subprocess.DEVNULL, stderr=file
            )
        while process.poll() is None:
            with suppress(psutil.Error, IndexError):
                for own in (process, *process.children()):
                    side = "run" if own is process else own.cmdline()[-1]
                    resident[side].append(own.memory_info().rss / 1e6)
            with suppress(OSError):
                stored.append(sum(f.stat().st_size for f in Path(folder).glob("*.db*")) / 1e6)
            with suppress(psutil.TimeoutExpired):
                process.wait(every_s)
        if process.returncode:
            raise RuntimeError(messages.read_text(encoding="utf-8"))
        with closing(sqlite3.connect(path := Path(folder, "gridloop.db"))) as database:
            yield Watched(path, database, time.monotonic() - began, resident, stored)
