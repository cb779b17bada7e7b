"""Data goes to standard output, and progress to standard error."""

import csv
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from grid.errors import InputError
from gridloop.listings import Listing


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def write_csv(rows: Iterable[Sequence[object]]) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


def check_target(path: Path, *inputs: Path) -> None:
    """Refuses, before the work is done, a file that cannot or must not be written."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"cannot write it: {cause}", path)
    if path.exists() and path.resolve() in [own.resolve() for own in inputs]:
        raise InputError("this is an input of the command; choose another name", path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write it: {str(error.strerror).lower()}", path) from None


@contextmanager
def progress(total: int, unit: str = "steps") -> Iterator[Callable[[int], None]]:
    """Yields the function to call with the position, from 0, of each one that is done."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda position: bar.update(task, completed=position + 1)


def print_table(listing: Listing) -> None:
    table = Table(box=None, pad_edge=False)
    for title, numeric in zip(listing.header, listing.numeric, strict=True):
        table.add_column(title, justify="right" if numeric else "left", overflow="fold")
    for row in listing.rows:
        table.add_row(*map(Text, row))
    if listing.rows:
        Console(width=None if sys.stdout.isatty() else 200).print(table)
