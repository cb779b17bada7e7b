"""One run of a campaign, in whichever process gets it. It touches no socket and no database."""

import logging
import pickle
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from grid.errors import InputError
from gridloop.loop.bench import Bench
from gridloop.loop.recording import truth_rows
from gridloop.wire.handover import Handover
from scenarios.setup import Setup
from simulator.plant import Plant, PlantError
from store.rows import Rows
from store.runs import now, package_versions

WORKER_DIED = "the worker's process died each time that it tried this run"


@dataclass(frozen=True)
class Parcel:
    """All that a variant's runs need, so that a worker needs none of the user's files."""

    setup: bytes
    plugins: dict[Path, bytes]

    @classmethod
    def of(cls, setup: Setup) -> "Parcel":
        files = {spec.plugin[0] for spec in setup.plan.estimators if spec.plugin}
        return cls(pickle.dumps(setup), {file: file.read_bytes() for file in sorted(files)})


class Trial(NamedTuple):
    variant: int
    seed: int
    parcel: Parcel


@dataclass
class Outcome:
    failure: str | None = None
    rows: list[Rows] = field(default_factory=list)
    started_at: str = field(default_factory=now)
    versions: str = field(default_factory=package_versions)


def run_trial(parcel: Parcel, seed: int) -> Outcome:
    logging.getLogger("estimator.fit_check").setLevel(logging.ERROR)  # its warnings are stored
    outcome = Outcome()
    try:
        with tempfile.TemporaryDirectory(prefix="gridloop-") as folder:
            _run(_unpacked(parcel, Path(folder)).with_seed(seed), outcome.rows)
    except (InputError, PlantError) as error:
        outcome.failure = str(error)
    except (Exception, SystemExit) as error:  # whatever it is, the other runs go on
        outcome.failure = f"{type(error).__name__}: {error}"
    return outcome


def _run(setup: Setup, rows: list[Rows]) -> None:
    """No deadline applies, so that a busy machine cannot change a result."""
    plan = setup.plan
    plant, handover, bench = Plant(setup), Handover(plan), Bench(plan, plan.timing.period_s, None)
    for step in range(plan.timing.steps):
        sample = plant.advance()
        rows += truth_rows(plan.case, sample, step * plan.timing.period_s, None)
        rows += bench.run(handover.receive(sample), None)[1]


def _unpacked(parcel: Parcel, folder: Path) -> Setup:
    """A plugin runs from its own file where this machine has it, and otherwise from a copy."""
    setup: Setup = pickle.loads(parcel.setup)
    copies = {}
    for number, (file, code) in enumerate(parcel.plugins.items()):
        if not (file.is_file() and file.read_bytes() == code):
            copies[file] = folder / str(number) / file.name
            copies[file].parent.mkdir()
            copies[file].write_bytes(code)
    specs = tuple(
        replace(e, plugin=(copies.get(e.plugin[0], e.plugin[0]), e.plugin[1])) if e.plugin else e
        for e in setup.plan.estimators
    )
    return replace(setup, plan=replace(setup.plan, estimators=specs))
