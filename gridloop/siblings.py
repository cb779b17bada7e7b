"""Our other packages have plain names. A user's `estimator.py` or `grid/` must not replace them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

SIBLINGS = ("estimator", "grid", "protocols", "scenarios", "simulator", "store")
_HOME = Path(__file__).parent.parent


class _SiblingFinder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HOME)]) if name in SIBLINGS else None


def pin_siblings() -> None:
    """Warns of each module of the user's that cannot be imported beside ours."""
    sys.meta_path.insert(0, _SiblingFinder())
    main = Path(getattr(sys.modules.get("__main__"), "__file__", None) or "")
    if sys.argv[:1] == ["-m"] and "gridloop" in sys.orig_argv:  # a command imports none of theirs
        return
    for name in SIBLINGS:
        file = _foreign(name) or _foreign_file(getattr(PathFinder.find_spec(name), "origin", None))
        if file is not None and file.resolve() != main.resolve():
            warnings.warn(collision(name, file), stacklevel=3)


def collision(name: str, file: Path) -> str:
    what = file.parent if file.name == "__init__.py" else file
    return (
        f"your {what} collides with gridloop's own package {name!r}, and one process cannot "
        "import both; rename yours"
    )


@contextmanager
def collisions_explained() -> Iterator[None]:
    """For imports of ours that find the user's module, because that was imported first."""
    try:
        yield
    except ImportError as error:
        name = (error.name or "").partition(".")[0]
        if name in SIBLINGS and (file := _foreign(name)):
            raise ImportError(collision(name, file), name=name, path=str(file)) from None
        raise


def _foreign(name: str) -> Path | None:
    module = sys.modules.get(name)
    return _foreign_file(
        getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    )


def _foreign_file(file: str | None) -> Path | None:
    """A file of another copy of gridloop, such as a checkout, is not the user's."""
    path = Path(file or "")
    ours = (
        path.name == "__init__.py" and (path.parent.parent / "gridloop" / "siblings.py").is_file()
    )
    return None if ours or not file else path
