"""Our other packages have plain names. A user's `estimator.py` or `grid/` must not replace them."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_SIBLINGS = ("estimator", "grid", "protocols", "scenarios", "simulator", "store")


class _SiblingFinder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in _SIBLINGS:
            return PathFinder.find_spec(name, [str(Path(__file__).parent.parent)])
        return None


def pin_siblings() -> None:
    sys.meta_path.insert(0, _SiblingFinder())
