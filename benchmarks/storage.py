"""What packed data takes, that retention holds it, and that kills lose nothing."""

import random
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil

from benchmarks.measuring import print_table
from benchmarks.processes import watched_run

KEPT_STEPS, KILLS_EACH = 150, 50
_BUSES, _METERS = 300, 1722
_SCENARIO = f"""case = "case300"
steps = "forever"
estimators = [
    "wls",
    {{method = "wls", name = "b"}},
    {{method = "wls", name = "c"}},
    {{method = "wls", name = "d"}},
]
rtus.group = 3
dynamics.sigma = 1e-5
storage.keep_hours = {20 / 3600}
meters = [
    {{kinds = ["p", "q"], branches = "all", sigma = 0.01}},
    {{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}},
]
"""


def _sizes() -> tuple[object, ...]:
    with watched_run("pegase2869", "--steps", 100, "--set", "storage.form=packed") as run:
        readings = run.database.execute("SELECT sum(expected) FROM scans").fetchone()[0]
        query = "SELECT sum(length(codes) + length(numbers)) FROM packs WHERE kind = 'measurements'"
        packed_bytes = run.database.execute(query).fetchone()[0]
    return packed_bytes / readings, 1e6 * run.stored_mb[-1] / readings


def _retained(form: str) -> list[tuple[object, ...]]:
    changes = (
        "case=case1354pegase",
        f"storage.form={form}",
        f"storage.keep_hours={KEPT_STEPS / 3600}",
    )
    arguments = (f"--set={change}" for change in changes)
    with watched_run("pegase2869", "--steps", 12 * KEPT_STEPS, *arguments, every_s=0.5) as run:
        sampled = {"database": run.stored_mb, **run.resident_mb}
    names = {"database": "Database", "simulate": "Simulator", "estimate": "Estimator"}
    return [
        (form, name, *(samples[int(share * len(samples))] for share in (0.3, 0.5, 0.7, 0.9)))
        for key, name in (names | {"gridloop.scoring.keeper": "Keeper"}).items()
        for samples in [sampled[key]]
    ]


class _Bench:
    """A folder in which commands are started, and their database read."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack

    def start(self, *arguments: object) -> psutil.Popen:
        command = [sys.executable, "-m", "gridloop", *map(str, arguments)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = psutil.Popen(command, cwd=self.folder, **quiet)
        self._stack.callback(_kill, process)
        return process

    def read(self, *queries: str, db: str = "gridloop.db") -> list[list[tuple]]:
        """All from one moment."""
        with closing(sqlite3.connect(self.folder / db, timeout=30)) as connection:
            connection.execute("BEGIN")
            return [connection.execute(query).fetchall() for query in queries]

    def progress(self, table: str, db: str = "gridloop.db") -> tuple[int, int]:
        with suppress(sqlite3.OperationalError):
            query = f"SELECT run_id, step FROM {table} ORDER BY 1 DESC, 2 DESC LIMIT 1"
            return next(iter(self.read(query, db=db)[0]), (0, 0))
        return 0, 0

    def whole_steps(self) -> tuple[set[tuple[int, int]], int]:
        """The steps that are stored whole or summed, and the number of those that are in part."""
        scans, firsts, packs, rows, sums = self.read(
            "SELECT run_id, step FROM scans",
            "SELECT run_id, first_kept FROM storage",
            "SELECT run_id, step, count(*) FROM packs WHERE kind != 'smoothed' GROUP BY 1, 2",
            "SELECT run_id, step, count(*) FROM measurements GROUP BY 1, 2",
            "SELECT run_id, sum(weight) FROM past_scores WHERE estimator = 'wls' "
            "AND figure = 'rmse' GROUP BY 1",
        )
        whole = set(scans) & {(run, step) for run, step, count in packs if count == 6}
        broken = len(scans) - len(whole) + sum(count != _METERS for *_, count in rows)
        for run, first in firsts:
            if dict(sums).get(run, 0) == _BUSES * first:
                whole |= {(run, step) for step in range(first)}
            else:
                broken += 1
        return whole, broken


def _kill(process: psutil.Process) -> None:
    with suppress(psutil.Error):
        process.kill()
        if isinstance(process, psutil.Popen):
            process.wait()


def _until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the bench did not go on")
        time.sleep(0.02)


def _kill_the_loop(bench: _Bench, rng: random.Random) -> list[tuple[object, ...]]:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        common = "s.toml", "--port", spare.getsockname()[1]
    commands = {
        "Simulator": ("simulate", *common),
        "Estimator": ("estimate", *common, "--wait", 60),
    }
    sides = {side: bench.start(*command) for side, command in commands.items()}
    lost, broken, victims = Counter[str](), Counter[str](), [*commands, "Keeper"]

    def keepers() -> list[psutil.Process]:
        return [
            child
            for side in sides.values()
            for child in side.children()
            if child.status() != "zombie"
        ]

    for victim in victims * KILLS_EACH:
        before = bench.progress("scans")
        _until(lambda before=before: bench.progress("scans") > before)
        if victim == "Keeper":  # once it has been seen at work
            kept = bench.read("SELECT sum(first_kept) FROM storage")
            _until(lambda kept=kept: bench.read("SELECT sum(first_kept) FROM storage") != kept)
        committed = bench.whole_steps()[0]
        time.sleep(rng.uniform(0, 0.3))
        for process in keepers() if victim == "Keeper" else [sides[victim]]:
            _kill(process)
        whole, in_part = bench.whole_steps()
        lost[victim] += len(committed - whole)
        broken[victim] += in_part
        if victim in commands:
            sides[victim] = bench.start(*commands[victim])
        if victim == "Simulator":
            _until(lambda before=before: bench.progress("scans")[0] > before[0])
    for process in sides.values():
        _kill(process)
    return [(victim, KILLS_EACH, lost[victim], broken[victim]) for victim in victims]


def _kill_unpacking(bench: _Bench, rng: random.Random) -> tuple[object, ...]:
    steps, db, broken = 200 * KILLS_EACH, "packed.db", 0
    changes = "--set", "storage={form='packed'}", "--set", "estimators=[]", "--steps", steps
    bench.start("campaign", "s.toml", "--runs", 1, "--db", db, *changes).wait()
    for _ in range(KILLS_EACH):
        before, process = bench.progress("measurements", db), bench.start("unpack", "--db", db)
        _until(lambda before=before: bench.progress("measurements", db) > before)
        time.sleep(rng.uniform(0, 0.05))
        _kill(process)
        last = bench.progress("measurements", db)[1]
        query = f"SELECT count(*) FROM measurements WHERE run_id = 1 AND step = {last}"
        broken += bench.read(query, db=db) != [[(_METERS,)]]
    bench.start("unpack", "--db", db).wait()
    query = f"SELECT step FROM measurements GROUP BY run_id, step HAVING count(*) = {_METERS}"
    return "`gridloop unpack`", KILLS_EACH, steps - len(bench.read(query, db=db)[0]), broken


def kills() -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        Path(folder, "s.toml").write_text(_SCENARIO, encoding="utf-8")
        bench, rng = _Bench(Path(folder), stack), random.Random(0)
        rows = [*_kill_the_loop(bench, rng), _kill_unpacking(bench, rng)]
        (((verdict,),),) = bench.read("PRAGMA integrity_check")
    print_table(
        f"Kills at random moments; SQLite's own check says {verdict}",
        ("Killed", "Times", "Committed steps lost", "Steps stored in part"),
        rows,
    )


def sizes() -> None:
    print_table(
        "`pegase2869`, packed: bytes a reading", ("Its packs", "The whole file"), [_sizes()]
    )
    print_table(
        f"MB over {12 * KEPT_STEPS} steps of case1354pegase, of which {KEPT_STEPS} are kept",
        ("Form", "MB of", "At 30% of the run", "At 50%", "At 70%", "At 90%"),
        [row for form in ("rows", "packed") for row in _retained(form)],
    )


def main() -> None:
    sizes()
    kills()
