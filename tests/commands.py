"""gridloop as a user runs it: real processes in a folder of their own."""

import csv
import io
import math
import re
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests import preloaded

ROOT = Path(__file__).parent.parent
GRIDLOOP = str(Path(sys.executable).with_name("gridloop"))


def reference_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the reference data {name} is not beside this checkout")
    return path


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def free_port():
    """Below the range from which the system hands out ports by itself."""
    for attempt in range(100):
        port = 10_000 + (time.monotonic_ns() // 1000 + attempt) % 20_000
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)):
                return port
    raise AssertionError("no free port")


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def mbpoll(port, unit, address, kind, *more):
    """One request by an independent client. `more` holds flags, or values to write."""
    flags = ["-1", "-0", "-B", "-o", "10", "-p", port, "-a", unit, "-r", address, "-t", kind]
    command = ["mbpoll", *map(str, flags), "127.0.0.1", *map(str, more)]
    done = subprocess.run(command, capture_output=True, text=True)
    return [float(v) for v in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)], done.stderr


class Shell:
    def __init__(self, folder):
        self.folder, self._started = folder, []

    def run(self, *arguments, status=0):
        if preloaded.can_run(words := list(map(str, arguments))):
            done = preloaded.run(words, self.folder)
        else:
            done = subprocess.run(
                [GRIDLOOP, *words], cwd=self.folder, capture_output=True, text=True
            )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def refuse(self, *arguments):
        """The one line that bad input gets."""
        (message,) = self.run(*arguments, status=2).stderr.splitlines()
        return message

    def start(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self._started.append(
            subprocess.Popen([GRIDLOOP, *map(str, arguments)], cwd=self.folder, **pipes)
        )
        return self._started[-1]

    def serve(self, *arguments):
        """Starts `run` or `simulate`, and returns the process and its first port."""
        process = self.start(*arguments, *(() if "--port" in arguments else ("--port", 0)))
        for line in process.stderr:
            if found := re.search(r"Modbus on \S+:(\d+)", line):
                return process, int(found[1])
        raise AssertionError(f"it ended without listening: {line}")

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")
        return name

    def sql(self, query, *parameters, db="gridloop.db"):
        with closing(sqlite3.connect(self.folder / db, timeout=30)) as connection, connection:
            connection.create_function("sqrt", 1, lambda x: x and math.sqrt(x))  # before 3.35
            return connection.execute(query, parameters).fetchall()

    def one(self, query, *parameters, db="gridloop.db"):
        return self.sql(query, *parameters, db=db)[0][0]

    def wait_steps(self, count, run=1):
        wait_for(
            lambda: (
                self.one("SELECT count(*) FROM scans WHERE run_id = ? AND NOT skipped", run)
                >= count
            )
        )

    def close(self):
        for process in self._started:
            process.kill()
            process.communicate()
