"""What it costs an estimator to run in a process of its own."""

import statistics
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measuring import print_table, timed
from grid.scan import Scan
from gridloop.loop.estimators import LOCKSTEP_DEADLINE_S, build_estimator, load_checked
from simulator.plant import Plant

_SCANS = 1000
_PLUGIN = """
import gridloop

class Wls:
    def __init__(self, case, meters):
        self.update = gridloop.make_estimator("wls", case, meters).update
"""


def _row(case: str, plugin: Path) -> tuple[object, ...]:
    """The two take turns on the same scans. Starting the process is not counted."""
    setup = load_checked(
        "ieee14",
        [
            f"case={case}",
            "dynamics={model='loads'}",
            f"estimators=['wls', {{plugin='{plugin}:Wls'}}]",
        ],
    )
    plant, plan = Plant(setup), setup.plan
    with ExitStack() as stack:
        both = [build_estimator(plan, own, LOCKSTEP_DEADLINE_S, stack) for own in plan.estimators]
        scans = [Scan(step, plant.advance().readings) for step in range(_SCANS)]
        times = [[timed(own.update, scan)[0] for own in both] for scan in scans]
    ours, theirs = map(statistics.median, zip(*times, strict=True))
    return case, len(plan.meters), ours, theirs, theirs - ours, theirs / ours


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (plugin := Path(folder) / "mine.py").write_text(_PLUGIN)
        print_table(
            "`wls` built in and as a plugin",
            ("Case", "Meters", "Built in, ms", "Plugin, ms", "Difference, ms", "Ratio"),
            (_row(case, plugin) for case in ("case14", "case118", "case1354pegase")),
        )
