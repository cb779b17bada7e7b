"""The network of a stored run, also of one from before networks were stored."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from grid.case import Case
from grid.errors import InputError
from grid.readers.cases import is_case_name, read_case
from store.database import Database
from store.models import read_model


def model_of(database: Database, run: Mapping[str, Any], given: str | None) -> Case:
    """`given` is the case that the user names for it, if any."""
    if (found := read_model(database, run)) is not None:
        return found
    if given is not None:
        found = read_case(given)
    elif is_case_name(run["case_name"]):
        with suppress(InputError):
            found = read_case(run["case_name"])
    if found is None or found.digest != run["case_hash"]:
        mend = "give its case with --case" if given is None else f"{given} is not its case"
        raise InputError(
            f"run {run['run_id']} was stored without its network; {mend}", database.label
        )
    return found
