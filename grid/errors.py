"""The one family of input errors. The command line prints them and exits with status 2."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import UnionType


class InputError(ValueError):
    """Something that the user wrote or asked for cannot be used.

    `source` is the file, `place` the line or key in it, and `cause` says what was found and how
    to mend it. Code that does not know the file leaves it out, and its caller adds it by `at`.
    """

    def __init__(self, cause: str, source: object = "", place: str = "") -> None:
        super().__init__(cause, str(source), place)
        self.cause, self.source, self.place = cause, str(source), place

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.place, self.cause) if part)

    def at(self, source: object, place: str = "") -> "InputError":
        """This error, located in `source` unless it already names a file."""
        if self.source:
            return self
        return InputError(self.cause, source, ".".join(p for p in (place, self.place) if p))


class WrongType(InputError, TypeError):
    """An argument of the Python interface has the wrong type."""


def expect(value: object, kinds: type | UnionType, name: str, wanted: str) -> None:
    """Raises `WrongType` unless `value` is of these kinds. `True` does not pass for a number."""
    allowed = getattr(kinds, "__args__", (kinds,))
    if not isinstance(value, kinds) or (isinstance(value, bool) and bool not in allowed):
        raise WrongType(f"{name} should be {wanted}, not {reprlib.repr(value)}")


@contextmanager
def located(source: object = "", place: str = "") -> Iterator[None]:
    """Input errors raised within belong to this file, or lie under this key."""
    try:
        yield
    except InputError as error:
        raise error.at(source, place) from None


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likeliest intent, or else the choices."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")


def missing_extra(what: str, extra: str) -> str:
    return f"{what} needs the extra {extra!r}; in gridloop's folder, run pip install '.[{extra}]'"
