"""One run of a campaign, in whichever process gets it. It touches no socket and no database."""

import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from logging.handlers import BufferingHandler
from pathlib import Path, PurePath, PureWindowsPath
from typing import NamedTuple

from grid.errors import InputError
from grid.quiet import quiet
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
class PackedProgram:
    """A `Program` and its files, by pure paths: a `Path` unpickles only on its kind of system."""

    folder: PurePath
    words: tuple[str, ...]
    python_class: str | None
    contents: dict[PurePath, bytes]

    @classmethod
    def of(cls, program: Program) -> "PackedProgram":
        contents = {PurePath(file): data for file, data in source_files(program).items()}
        return cls(PurePath(program.folder), program.words, program.python_class, contents)


@dataclass(frozen=True)
class Parcel:
    """All that a variant's runs need, so that a worker needs none of the user's files."""

    setup: bytes  # without its programs
    programs: dict[int, PackedProgram]  # by the estimator's position

    @classmethod
    def of(cls, setup: Setup) -> "Parcel":
        pack, specs = cache(PackedProgram.of), setup.plan.estimators  # estimators may share one
        programs = {place: pack(spec.program) for place, spec in enumerate(specs) if spec.program}
        return cls(pickle.dumps(_with_programs(setup, {})), programs)

    @property
    def code(self) -> bytes:
        files = {
            path: data
            for packed in self.programs.values()
            for path, data in packed.contents.items()
        }
        return b"".join(files[path] for path in sorted(files))


class Trial(NamedTuple):
    """One run to make."""

    variant: int
    seed: int
    parcel: Parcel


@dataclass
class Outcome:
    """What a worker sends back of a run."""

    failure: str | None = None
    rows: list[Rows] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)  # about users' estimators
    started_at: str = field(default_factory=now)
    versions: str = field(default_factory=package_versions)


def run_trial(parcel: Parcel, seed: int) -> Outcome:
    outcome = Outcome()
    try:
        # Windows cannot remove a folder while a process that is ending still works in it.
        scratch = tempfile.TemporaryDirectory(prefix="gridloop-", ignore_cleanup_errors=True)
        # Warnings of a poor fit are stored, and need not be logged as well.
        with (
            scratch as folder,
            _collect_complaints(outcome.complaints),
            quiet("estimator.fit_check"),
        ):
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
            rows += bench.run(handover.receive(sample))


@contextmanager
def _collect_complaints(complaints: list[str]) -> Iterator[None]:
    """Warnings about users' estimators go back with the run, since a worker's log is not read."""
    handler, remote.logger.propagate = BufferingHandler(1000), False
    remote.logger.addHandler(handler)
    try:
        yield
    finally:
        remote.logger.removeHandler(handler)
        complaints += [record.getMessage() for record in handler.buffer]


def _unpacked(parcel: Parcel, folder: Path) -> Setup:
    here = {
        place: _installed(packed, folder / str(place)) for place, packed in parcel.programs.items()
    }
    return _with_programs(pickle.loads(parcel.setup), here)


def _with_programs(setup: Setup, programs: dict[int, Program]) -> Setup:
    specs = (replace(e, program=programs.get(i)) for i, e in enumerate(setup.plan.estimators))
    return replace(setup, plan=replace(setup.plan, estimators=tuple(specs)))


def _installed(packed: PackedProgram, scratch: Path) -> Program:
    """The program in its own files if this machine has them unchanged, and else in copies."""
    folder, words, contents = packed.folder, packed.words, packed.contents
    if isinstance(scratch, type(folder)):  # packed on this kind of system
        unchanged = (Path(f).is_file() and Path(f).read_bytes() == contents[f] for f in contents)
        if Path(folder).is_dir() and all(unchanged):
            return Program(Path(folder), words, packed.python_class)
    elif isinstance(folder, PureWindowsPath):
        words = tuple(w.replace("\\", "/") if folder / w in contents else w for w in words)
    # The copies lie as the originals do, also where a path leads out of the folder.
    home = scratch.joinpath(*folder.parts[1:])
    home.mkdir(parents=True, exist_ok=True)  # it may end in ".."
    for file, data in contents.items():
        copy = Path(os.path.normpath(scratch.joinpath(*file.parts[1:])))
        if copy.is_relative_to(scratch):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(data)
            copy.chmod(0o700)
    return Program(home, words, packed.python_class)
