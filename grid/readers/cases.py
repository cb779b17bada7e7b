"""Finds a case by name or path."""

import importlib
from pathlib import Path

from grid.case import Case
from grid.readers.tables import case_from_tables


def read_case(case: str | Path, folder: Path = Path()) -> Case:
    name = str(case)
    data = getattr(importlib.import_module(f"pypower.{name}"), name)()
    return case_from_tables(name, data["baseMVA"], data["bus"], data["gen"], data["branch"])
