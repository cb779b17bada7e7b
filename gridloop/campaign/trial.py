"""One run of a campaign, in whichever process gets it. It touches no socket and no database."""

import logging
import os
import pickle
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import NamedTuple

from grid.errors import InputError
from gridloop.loop.bench import Bench
from gridloop.loop.recording import truth_rows
from gridloop.plugins import remote
from gridloop.plugins.sources import source_files
from gridloop.wire.handover import Handover
from scenarios.plan import Program
from scenarios.setup import Setup
from simulator.plant import Plant, PlantError
from store.rows import Rows
from store.runs import now, package_versions

WORKER_DIED = "the worker's process died each time that it tried this run"


@dataclass(frozen=True)
class Parcel:
    """All that a variant's runs need, so that a worker needs none of the user's files."""

    setup: bytes
    programs: dict[Program, dict[Path, bytes]]

    @classmethod
    def of(cls, setup: Setup) -> "Parcel":
        programs = (spec.program for spec in setup.plan.estimators if spec.program)
        return cls(pickle.dumps(setup), {program: source_files(program) for program in programs})

    @property
    def code(self) -> bytes:
        files = {path: data for own in self.programs.values() for path, data in own.items()}
        return b"".join(files[path] for path in sorted(files))


class Trial(NamedTuple):
    variant: int
    seed: int
    parcel: Parcel


@dataclass
class Outcome:
    failure: str | None = None
    rows: list[Rows] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)  # about users' estimators
    started_at: str = field(default_factory=now)
    versions: str = field(default_factory=package_versions)


def run_trial(parcel: Parcel, seed: int) -> Outcome:
    logging.getLogger("estimator.fit_check").setLevel(logging.ERROR)  # its warnings are stored
    outcome = Outcome()
    try:
        with tempfile.TemporaryDirectory(prefix="gridloop-") as folder, _kept(outcome.complaints):
            _run(_unpacked(parcel, Path(folder)).with_seed(seed), outcome.rows)
    except (InputError, PlantError) as error:
        outcome.failure = str(error)
    except Exception as error:  # whatever it is, the other runs go on
        outcome.failure = f"{type(error).__name__}: {error}"
    return outcome


def _run(setup: Setup, rows: list[Rows]) -> None:
    """Our methods have no deadline, so that a busy machine cannot change a result."""
    plan = setup.plan
    plant, handover = Plant(setup), Handover(plan)
    with closing(Bench(plan, plan.timing, None)) as bench:
        for step in range(plan.timing.steps):
            sample = plant.advance()
            rows += truth_rows(plan.case, sample, step * plan.timing.period_s, None)
            rows += bench.run(handover.receive(sample), None)[1]


@contextmanager
def _kept(complaints: list[str]) -> Iterator[None]:
    """They go back with the run, since nobody reads what a worker logs."""
    handler, remote.logger.propagate = BufferingHandler(1000), False
    remote.logger.addHandler(handler)
    try:
        yield
    finally:
        remote.logger.removeHandler(handler)
        complaints += [record.getMessage() for record in handler.buffer]


def _unpacked(parcel: Parcel, folder: Path) -> Setup:
    setup: Setup = pickle.loads(parcel.setup)
    here = {
        program: _at_hand(program, files, folder / str(number))
        for number, (program, files) in enumerate(parcel.programs.items())
    }
    specs = tuple(replace(e, program=e.program and here[e.program]) for e in setup.plan.estimators)
    return replace(setup, plan=replace(setup.plan, estimators=specs))


def _at_hand(program: Program, files: Mapping[Path, bytes], spare: Path) -> Program:
    """It runs from its own files where this machine has them unchanged, and else from copies."""
    if program.folder.is_dir() and all(f.is_file() and f.read_bytes() == files[f] for f in files):
        return program
    # The copies lie as the originals do, also where a path leads out of the folder.
    home = spare.joinpath(*program.folder.parts[1:])
    home.mkdir(parents=True)
    for file, data in files.items():
        copy = Path(os.path.normpath(spare.joinpath(*file.parts[1:])))
        if copy.is_relative_to(spare):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(data)
            copy.chmod(0o700)
    return replace(program, folder=home)
