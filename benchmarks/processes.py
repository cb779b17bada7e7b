"""Real commands, measured from outside."""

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


def measured_python(folder: str | Path, *arguments: object) -> tuple[float, float]:
    """Runs Python with those arguments. Returns its seconds, and the most MB that it held."""
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    with tempfile.TemporaryFile("w+", encoding="utf-8") as messages:
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=messages)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            messages.seek(0)
            raise RuntimeError(messages.read())
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6


def measured_gridloop(folder: str | Path, *arguments: object) -> tuple[float, float]:
    return measured_python(folder, "-m", "gridloop", *arguments)


@dataclass
class Watched:
    """A `gridloop run` that has ended."""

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
                for member in (process, *process.children()):
                    side = "run" if member is process else member.cmdline()[-1]
                    resident[side].append(member.memory_info().rss / 1e6)
            with suppress(OSError):
                stored.append(sum(f.stat().st_size for f in Path(folder).glob("*.db*")) / 1e6)
            with suppress(psutil.TimeoutExpired):
                process.wait(every_s)
        if process.returncode:
            raise RuntimeError(messages.read_text(encoding="utf-8"))
        with closing(sqlite3.connect(path := Path(folder, "gridloop.db"))) as database:
            yield Watched(path, database, time.monotonic() - began, resident, stored)
