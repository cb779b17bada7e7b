"""What the migrations say of the schema, for the queries that must follow it."""

import importlib
from functools import cache
from types import ModuleType

from store.versions import REVISIONS


def _migrations() -> list[ModuleType]:
    return [importlib.import_module(f"store.migrations.versions.{name}") for name in REVISIONS]


@cache
def view_query(name: str) -> str:
    """A view's SELECT, from the newest migration that defines the view."""
    stated = [
        getattr(module, key, {}) for module in _migrations() for key in ("VIEWS", "NEW_VIEWS")
    ]
    return str(next(views[name] for views in reversed(stated) if name in views))


@cache
def tables_with(column: str) -> list[str]:
    """The tables whose primary key has this column."""
    first, *later = _migrations()
    by_owner = {"run_id": ["runs", *first.BY_RUN], "case_hash": list(first.BY_CASE)}
    return by_owner.get(column, []) + [
        name for module in later for name, (key, _) in module.TABLES.items() if column in key
    ]


def query_part(name: str) -> str:
    """A piece of the views' SQL, from the newest migration that defines it."""
    return str(
        next(getattr(module, name) for module in reversed(_migrations()) if hasattr(module, name))
    )
