"""The little MATLAB arithmetic that case files use. It is evaluated here, and nothing is run."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.errors import InputError

Value = Floats  # always two-dimensional, as in MATLAB

_TOKEN = re.compile(
    r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|[A-Za-z][\w.]*\w|\.[*/^]|\S"
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "acos", "asin", "atan", "abs")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MAX_TOKENS, _MAX_DEPTH = 2000, 40
MAX_NUMBERS = 50_000_000  # ten times what a case of 82,000 buses has


class Variables(dict[str, Value]):
    """A file's variables. Every number that is worked out for them counts against one limit."""

    _spent = 0

    def spend(self, numbers: int) -> None:
        self._spent += numbers
        if self._spent > MAX_NUMBERS:
            raise InputError(f"its variables hold more than the limit of {MAX_NUMBERS:,} numbers")


class Expression:
    """A recursive-descent reader of one statement's tokens, with MATLAB's precedence."""

    def __init__(self, text: str, variables: Variables) -> None:
        self._text, self._variables = " ".join(text.split()), variables
        self._tokens = _TOKEN.findall(text)[::-1]
        if len(self._tokens) > _MAX_TOKENS or text.count("(") > _MAX_DEPTH:
            raise self._refusal("it is too long")

    def value(self) -> Value:
        with np.errstate(all="ignore"):
            value = self._sum()
        self._expect("")
        return value

    def assign(self, value: Value) -> None:
        """Takes this expression as the left side: a name, or part of a matrix."""
        name = self._next()
        if not name[:1].isalpha():
            raise self._refusal("only a name can be assigned to")
        if not self._tokens:
            self._variables.spend(value.size)
            self._variables[name] = value.copy()
            return
        matrix = self._lookup(name)
        part = self._indices(matrix)
        self._expect("")
        if value.size != 1 and value.shape != matrix[part].shape:
            raise self._refusal("the two sides differ in size")
        matrix[part] = value

    def _sum(self) -> Value:
        value = self._product()
        while self._peek() in ("+", "-"):
            value = self._combine(value, self._next(), self._product())
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while self._peek() in ("*", "/", ".*", "./"):
            value = self._combine(value, self._next(), self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        sign = 1
        while self._peek() in ("+", "-"):
            sign *= -1 if self._next() == "-" else 1
        value = operand()
        self._variables.spend(value.size)
        return sign * value

    def _power(self) -> Value:
        value = self._atom()
        while self._peek() in ("^", ".^"):
            value = self._combine(value, self._next(), self._signed(self._atom))
        return value

    def _combine(self, left: Value, operator: str, right: Value) -> Value:
        scalar = left.size == 1, right.size == 1
        if not {"*": any(scalar), "/": scalar[1], "^": all(scalar)}.get(operator, True):
            raise self._refusal(f"{operator} between matrices is not supported")
        if not any(scalar) and left.shape != right.shape:
            raise self._refusal("its matrices differ in size")
        self._variables.spend(max(left.size, right.size))
        return _OPERATORS[operator[-1]](left, right)

    def _atom(self) -> Value:
        token = self._next()
        if token == "(":
            value = self._sum()
            self._expect(")")
            return value
        if re.match(r"\.?[0-9]", token):
            return np.full((1, 1), float(token.lower().replace("d", "e")))
        if token in _FUNCTIONS and token not in self._variables and self._peek() == "(":
            return _FUNCTIONS[token](self._atom())
        value = self._lookup(token)
        return value[self._indices(value)] if self._peek() == "(" else value

    def _lookup(self, name: str) -> Value:
        if name in self._variables:
            return self._variables[name]
        if name in _CONSTANTS:
            return np.full((1, 1), float(_CONSTANTS[name]))
        raise self._refusal(f"{name!r} is unknown" if name else "it ends too soon")

    def _indices(self, matrix: Value) -> Any:
        self._expect("(")
        rows = self._index(matrix.shape[0])
        self._expect(",")
        columns = self._index(matrix.shape[1])
        self._expect(")")
        self._variables.spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _index(self, size: int) -> Any:
        def single(operand: Callable[[], Value]) -> int:
            if self._peek() == "end":
                self._next()
                return size
            value = operand()
            if value.size != 1 or not 1 <= value.item() <= size or value.item() % 1:
                raise self._refusal(f"an index should be a whole number from 1 to {size}")
            return int(value.item())

        if self._skip(":"):
            return np.arange(size)
        if self._skip("["):
            listed = []
            while not self._skip("]"):
                listed.append(single(self._atom))
                self._skip(",")
            return np.array(listed, int) - 1
        first = single(self._sum)
        return np.arange(first - 1, single(self._sum) if self._skip(":") else first)

    def _peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _next(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def _skip(self, token: str) -> bool:
        return self._peek() == token and bool(self._next())

    def _expect(self, token: str) -> None:
        if (found := self._next()) != token:
            raise self._refusal(f"{found!r} is unexpected" if found else "it ends too soon")

    def _refusal(self, why: str) -> InputError:
        return InputError(f"cannot evaluate {self._text[:60]!r}: {why}")
