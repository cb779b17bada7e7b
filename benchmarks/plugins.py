"""What it costs an estimator to run in a process of its own."""

import statistics
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measuring import print_table, timed
from estimator.methods import adopt_estimator, make_estimator
from grid.scan import Scan
from gridloop.loop.estimators import build_estimator, load_checked
from simulator.plant import Plant

_SCANS, _DEADLINE_S = 1000, 30.0
_PLUGIN = """
import gridloop

class Wls:
    def __init__(self, case, meters):
        self.update = gridloop.make_estimator("wls", case, meters).update
"""


def _row(case: str, plugin: Path) -> tuple[object, ...]:
    """The three take turns on the same scans. Starting the process is not counted."""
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
        ours, theirs = (build_estimator(plan, spec, _DEADLINE_S, stack) for spec in plan.estimators)
        inside = adopt_estimator(
            make_estimator("wls", plan.case, plan.meters),
            *("inside", plan.case, plan.meters, print),
            deadline_s=_DEADLINE_S,
        )
        scans = [Scan(step, plant.advance().readings) for step in range(_SCANS)]
        times = [
            [timed(estimator.update, scan)[0] for estimator in (ours, inside, theirs)]
            for scan in scans
        ]
    bare, checked, plugin_ms = map(statistics.median, zip(*times, strict=True))
    return case, bare, checked, plugin_ms, plugin_ms - checked, plugin_ms - bare, plugin_ms / bare


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (plugin := Path(folder) / "mine.py").write_text(_PLUGIN)
        print_table(
            "`wls` built in and as a plugin",
            (
                "Case",
                "Built in, ms",
                "Checked, ms",
                "Plugin, ms",
                "Boundary, ms",
                "All added, ms",
                "Plugin ÷ built in",
            ),
            (_row(case, plugin) for case in ("case14", "case118", "case1354pegase")),
        )
