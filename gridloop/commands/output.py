"""Data goes to standard output, and progress to standard error."""

import csv
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from grid.errors import InputError


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def write_csv(rows: Iterable[Sequence[object]]) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


def check_target(path: Path, *inputs: Path) -> None:
    """Refuses, before the work is done, a file that cannot or must not be written."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"cannot write it: {cause}", path)
    if path.exists() and any(own.exists() and path.samefile(own) for own in inputs):
        raise InputError("this is an input of the command; choose another name", path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write it: {str(error.strerror).lower()}", path) from None


@contextmanager
def progress(steps: int) -> Iterator[Callable[[int], None]]:
    """Yields the function to call with each step that is done."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("steps", total=steps)
        yield lambda step: bar.update(task, completed=step + 1)


def print_table(rows: list[dict[str, Any]], columns: dict[str, tuple[str, str]]) -> None:
    """Columns that no row fills are left out."""
    shown = {
        key: spec for key, spec in columns.items() if any(r.get(key) is not None for r in rows)
    }
    table = Table(box=None, pad_edge=False)
    for key, (title, _) in shown.items():
        text = any(isinstance(row.get(key), str) for row in rows)
        table.add_column(title, justify="left" if text else "right", overflow="fold")
    for row in rows:
        cells = ("" if row.get(k) is None else format(row[k], f) for k, (_, f) in shown.items())
        table.add_row(*map(Text, cells))
    if rows:
        Console(width=None if sys.stdout.isatty() else 200).print(table)
