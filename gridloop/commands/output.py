"""Data goes to standard output, and progress to standard error."""

import csv
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, ProgressColumn
from rich.table import Table
from rich.text import Text

from grid.errors import InputError
from gridloop.listings import Listing

_QUIET_S = 10.0  # between lines of progress, where no bar can be drawn


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def write_csv(rows: Iterable[Sequence[object]]) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


def check_target(path: Path, *inputs: Path) -> None:
    """Refuses, before the work is done, a file that cannot or must not be written."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"cannot write it: {cause}", path)
    if path.exists() and path.resolve() in [file.resolve() for file in inputs]:
        raise InputError("this is an input of the command; choose another name", path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write it: {str(error.strerror).lower()}", path) from None


@contextmanager
def progress(total: int | None, unit: str = "steps") -> Iterator[Callable[[int], None]]:
    """Yields the function to call with the position, from 0, of each one that is done."""
    with _bar(MofNCompleteColumn()) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda position: bar.update(task, completed=position + 1)


@contextmanager
def share_done(what: str) -> Iterator[Callable[[float], None]]:
    """Yields the function to call with the share done. A file or pipe gets a line now and then."""
    with _bar() as bar:
        task, due = bar.add_task(what, total=1), time.monotonic() + _QUIET_S

        def on_share(share: float) -> None:
            nonlocal due
            bar.update(task, completed=share)
            if bar.disable and time.monotonic() > due:
                due = time.monotonic() + _QUIET_S
                note(f"{what}: {share:.0%}")

        yield on_share


def _bar(*more: ProgressColumn) -> Progress:
    console, columns = Console(stderr=True), (*Progress.get_default_columns(), *more)
    return Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    )


def print_table(listing: Listing) -> None:
    table = Table(box=None, pad_edge=False)
    for title, numeric in zip(listing.header, listing.numeric, strict=True):
        table.add_column(title, justify="right" if numeric else "left", overflow="fold")
    for row in listing.rows:
        table.add_row(*map(Text, row))
    if listing.rows:
        Console(width=None if sys.stdout.isatty() else 200).print(table)
