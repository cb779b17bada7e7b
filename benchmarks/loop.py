"""Whole runs in lockstep beside an earlier release's, and the loading of a large case."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measuring import print_table, timed
from benchmarks.processes import watched_run
from grid.readers.cases import read_case

RELEASE, STEPS = "9f0934e", 600
_PYMODBUS_OF_RELEASE = "pymodbus==3.16.1"


@contextmanager
def released() -> Iterator[str]:
    """The path to that commit's code, with its kernels compiled. It needs the git history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE], cwd=Path(__file__).parent.parent
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        library = str(Path(folder, "library"))
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", library]
        subprocess.run([*pip, _PYMODBUS_OF_RELEASE], check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        with watched_run(
            "pegase2869", "--steps", 3, source=(source := folder + os.pathsep + library)
        ):
            pass
        yield source


def _measured(scenario: str, steps: int, *more: str, source: str = "") -> tuple[float, ...]:
    with watched_run(scenario, "--steps", steps, *more, every_s=0.5, source=source) as run:
        peaks = (max(run.resident_mb[side]) for side in ("run", "simulate", "estimate"))
        return run.seconds, steps / run.seconds, run.stored_mb[-1] / steps, *peaks


def main() -> None:
    _measured("pegase2869", 3)
    with released() as source:
        rows = {f"Commit {RELEASE}": _measured("pegase2869", STEPS, source=source)}
    rows["Default storage"] = _measured("pegase2869", STEPS)
    rows["Packed only"] = _measured("pegase2869", STEPS, "--set", "storage.form=packed")
    slowest = next(iter(rows.values()))[1]
    print_table(
        f"`gridloop run pegase2869 --steps {STEPS}` in lockstep",
        (
            *("Run", "Speed-up", "Whole command, s", "Steps/s", "Database, MB per step"),
            *("Parent, MB", "Simulator, MB", "Estimator, MB"),
        ),
        ((name, figures[1] / slowest, *figures) for name, figures in rows.items()),
    )
    print_table("`gridloop run paper`", ("Whole command, s",), [_measured("paper", 41)[:1]])
    ms, case = timed(read_case, "case_SyntheticUSA")
    print_table("Loading a case", ("Case", "Buses", "s"), [(case.name, case.n_bus, ms / 1e3)])
