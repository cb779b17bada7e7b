"""MATPOWER case files: `.m` text, parsed and never executed, and `.mat`."""

import io
import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from grid.case import Case
from grid.errors import InputError, located
from grid.readers.arithmetic import MAX_NUMBERS, Expression, Value, Variables
from grid.readers.matpower_extras import FIELD, with_extras
from grid.readers.tables import LIMIT_BYTES, Tables, build_case
from grid.readers.text import read_bytes, read_text

_MATRICES = ("baseMVA", "bus", "gen", "branch")
_NAMES = ("bus_name", "gen_name", "branch_name")
# Costs, constraints and results of optimal power flow, which change no power flow.
_IRRELEVANT = {
    *("gencost", "dclinecost", "gentype", "genfuel", "areas", "reserves", "if", "softlims"),
    *("A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu", "userfcn", "version", "name"),
    *("order", "success", "et", "iterations", "f", "x", "mu", "raw", "var", "lin", "nle", "nli"),
    *("om", "qdc", "internal", "casename"),
}
_IGNORED = {"dcline": "DC lines", "bus3p": "three-phase buses", "busdc": "DC buses"}
_IGNORED |= {"dcbus": "DC buses", "storage": "storage units", "switch": "switches"}
# What MATPOWER's idx_ functions return, in order.
_COLUMNS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P "
        "LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        [*range(1, 11), *range(22, 26)],
    ),
}
_JOINED = "\x1f"  # stands for a continued line's end; Python counts it as white space
_LEXEME = re.compile(
    r"""%\{[ \t]*\n(?s:.*?)(?:\n[ \t]*%\}|\Z) | [%\#].* | \.\.\..*\n?
        | '(?<![\w\])}.]')(?:[^'\n]|'')*' | "[^"\n]*" """,
    re.VERBOSE,
)
_BRACKET, _BRACKET_OR_END = re.compile(r"[\[\](){}]"), re.compile(r"[\[\](){};,\n]")
_MAX_STATEMENTS = 2000
_COMPRESSED = 15  # the type of such an element in a MAT-file


def read_m(path: Path) -> Case:
    with located(path):
        script = _Script(read_text(path, LIMIT_BYTES))
        script.run()
        tables = script.tables()
        if not script.extras:
            return build_case(path.stem, tables)
        return with_extras(build_case(path.stem, replace(tables, loops=True)), script.extras)


def read_mat(path: Path) -> Case:
    from scipy.io import loadmat

    data = read_bytes(path, LIMIT_BYTES)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this is a version 7.3 MAT-file; save it with the option -v7", path)
    if _unpacked_size(data) > 8 * MAX_NUMBERS:
        raise InputError(f"its variables hold more than the limit of {MAX_NUMBERS:,} numbers", path)
    try:
        found = loadmat(io.BytesIO(data), simplify_cells=True)
        mpc = next((v for v in found.values() if isinstance(v, dict) and "bus" in v), found)
        matrices = [np.atleast_2d(np.asarray(mpc[key], float)) for key in _MATRICES]
        names = {key: [str(name).strip() for name in np.ravel(mpc.get(key, ()))] for key in _NAMES}
        filled = {key for key in mpc if not key.startswith("_") and np.size(mpc[key])}
        base_mva = matrices[0].item()
    except KeyError as error:
        raise InputError(f"it holds no MATPOWER case: {error} is missing", path) from None
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise InputError(f"this is not a readable MAT-file ({error})", path) from None
    with located(path):
        tables = Tables(base_mva, matrices[1], matrices[2], matrices[3])
        return build_case(path.stem, _described(tables, names, filled))


def _unpacked_size(data: bytes) -> int:
    """The bytes that a MAT-file's compressed variables unpack to. Each begins with its size."""
    tag, position, total = struct.Struct(">II" if data[126:128] == b"MI" else "<II"), 128, 0
    with suppress(zlib.error, struct.error):  # SciPy will say what is wrong with it
        while position < len(data):
            kind, size = tag.unpack_from(data, position)
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(data[position + 8 : position + 4096], 8)
                total += tag.unpack(head)[1]
            position += 8 + size
    return total


def _described(tables: Tables, names: Mapping[str, Iterable[str]], filled: set[str]) -> Tables:
    """With its elements' names, and a note on each field that is not used."""
    notes, more = [], {}
    for field, given in names.items():
        table, texts = field.removesuffix("_name"), tuple(given)
        if len(texts) == len(getattr(tables, table)):
            more[table] = {"name": texts}
        elif texts:
            notes.append(f"its {field} has not one entry for each row, and is ignored")
    unused = sorted(filled - {*_MATRICES, *_NAMES} - _IRRELEVANT)
    notes += [f"its {_IGNORED[field]} are ignored" for field in unused if field in _IGNORED]
    if others := [field for field in unused if field not in _IGNORED]:
        notes.append("these fields are ignored: " + ", ".join(others[:20]))
    tables.more, tables.notes = more, notes
    return tables


class _Script:
    """Interprets the statements of a `.m` file."""

    def __init__(self, text: str) -> None:
        self._strings: list[str] = []
        self._code = _LEXEME.sub(self._strip, text) + "\n"
        self._variables = Variables()
        self._lines: dict[str, list[int]] = {}
        self._struct, self._names = "mpc", dict[str, tuple[str, ...]]()
        self._taken: list[bool] = []  # by open `if`
        self._filled: set[str] = set()
        self.extras = ""

    def _strip(self, found: re.Match[str]) -> str:
        """Drops comments, and puts a number in quotes for each string. Line numbers are kept."""
        text = found[0]
        if text[0] in "'\"":
            self._strings.append(text[1:-1].replace("''", "'"))
            return f'"{len(self._strings) - 1}"'
        return _JOINED if text[0] == "." else "\n" * text.count("\n")

    def run(self) -> None:
        for count, (line, statement) in enumerate(self._statements()):
            if count > _MAX_STATEMENTS:
                raise InputError(f"it has more than the limit of {_MAX_STATEMENTS} statements")
            try:
                if not self._step(line, statement, first=count == 0):
                    return
            except InputError as error:
                raise InputError(error.cause, place=error.place or f"line {line}") from None
        if self._taken:
            raise InputError("an `if` has no `end`; is the file cut short?")

    def tables(self) -> Tables:
        values = []
        for field in _MATRICES:
            if (value := self._variables.get(f"{self._struct}.{field}")) is None:
                cause = f"{self._struct}.{field} is missing; is the file cut short, or no case?"
                raise InputError(cause)
            values.append(value)
        if values[0].size != 1:
            raise InputError("baseMVA should be one number")
        tables = Tables(values[0].item(), values[1], values[2], values[3], self._lines)
        return _described(tables, self._names, self._filled)

    def _statements(self) -> Iterator[tuple[int, str]]:
        start = position = depth = 0
        line = 1
        while found := (_BRACKET if depth > 0 else _BRACKET_OR_END).search(self._code, position):
            position = found.end()
            depth += (found[0] in "[({") - (found[0] in "])}")
            if found[0] in ";,\n":
                text = self._code[start : found.start()]
                if text.strip():
                    yield line, text.strip()
                line += text.count("\n") + text.count(_JOINED) + (found[0] == "\n")
                start = position
        if depth > 0:
            cause = "a bracket that opens here never closes; is the file cut short?"
            raise InputError(cause, place=f"line {line}")

    def _step(self, line: int, statement: str, first: bool) -> bool:
        """Carries out a statement, and says whether the script goes on."""
        word = re.match(r"\w*", statement)[0]  # type: ignore[index]
        if word in ("for", "while", "switch", "try", "elseif") or (
            word == "function" and not first
        ):
            raise InputError(f"`{word}` is not supported; save the case with MATPOWER's savecase")
        if word == "if":
            self._taken.append(all(self._taken) and bool(self._evaluate(statement[2:]).all()))
        elif statement == "else" and self._taken:
            self._taken[-1] = not self._taken[-1]
        elif statement in ("end", "endif", "endfunction"):
            if not self._taken:
                return False
            self._taken.pop()
        elif not all(self._taken):
            pass
        elif statement == "return":
            return False
        elif word == "function":
            if not (found := re.match(r"function\s+\[?\s*(\w+)\s*\]?\s*=", statement)):
                raise InputError("only case format 2 is read; save it with MATPOWER's savecase")
            self._struct = found[1]
        elif statement == "define_constants":
            for function, (names, _) in _COLUMNS.items():
                self._name_columns(names.split(), function)
        else:
            self._assign(line, statement)
        return True

    def _assign(self, line: int, statement: str) -> None:
        left, equals, right = (part.strip() for part in statement.partition("="))
        if not equals:
            raise InputError(f"{' '.join(statement.split())[:60]!r} is not understood")
        if right in _COLUMNS and left.startswith("["):
            self._name_columns(re.findall(r"\w+|~", left), right)
            return
        found = re.match(rf"{self._struct}\.(\w+)", left)
        field = found[1] if found else None
        if field == "version":
            if self._texts(right) not in (("2",), ()):
                raise InputError("only case format 2 is read; save it with MATPOWER's savecase")
        elif field == FIELD:
            self.extras = "".join(self._texts(right))
        elif field in _NAMES:
            self._names[field] = self._texts(right)
        elif field and field not in _MATRICES:
            if re.search(r"\d", right):
                self._filled.add(field)
        elif left == self._struct:
            if right not in ("struct", "struct()", "[]"):
                raise InputError("a case that is built from another file is not supported")
        elif right.startswith("[") and right.endswith("]"):
            head = statement[: statement.index("[", len(left))]
            matrix, lines = self._matrix(right[1:-1], line + head.count(_JOINED))
            Expression(left, self._variables).assign(matrix)
            if field and "(" not in left:
                self._lines[field] = lines
        else:
            Expression(left, self._variables).assign(self._evaluate(right))

    def _name_columns(self, names: list[str], function: str) -> None:
        for name, column in zip(names, _COLUMNS[function][1], strict=False):
            self._variables[name] = np.full((1, 1), float(column))

    def _texts(self, code: str) -> tuple[str, ...]:
        return tuple(self._strings[int(index)].strip() for index in re.findall(r'"(\d+)"', code))

    def _evaluate(self, text: str) -> Value:
        return Expression(text, self._variables).value()

    def _matrix(self, body: str, line: int) -> tuple[Value, list[int]]:
        rows: list[list[float]] = []
        lines = []
        for text in body.split("\n"):
            for row in filter(str.strip, text.split(";")):
                try:
                    rows.append(self._row(row))
                except InputError as error:
                    raise InputError(error.cause, place=f"line {line}") from None
                if len(rows[-1]) != len(rows[0]):
                    cause = f"this row has {len(rows[-1])} entries, and the first {len(rows[0])}"
                    raise InputError(cause, place=f"line {line}")
                lines.append(line)
            line += 1 + text.count(_JOINED)
        return np.array(rows, ndmin=2) if rows else np.zeros((0, 0)), lines

    def _row(self, text: str) -> list[float]:
        entries = text.replace(",", " ").split()
        if "," in text and re.search(r"\d,\d", text) and re.search(r"\d\s+[\d-]", text):
            raise InputError("this row seems to have decimal commas; write decimals with a point")
        try:
            if "_" not in text:
                return list(map(float, entries))
        except ValueError:
            pass
        # As in MATLAB, `1 - 2` is one entry and `1 -2` is two.
        text = re.sub(r"(?<=[-+*/^(]) | (?=[*/^)]|[-+] )", "", " ".join(text.split()))
        values = [self._evaluate(entry) for entry in text.replace(",", " ").split()]
        if any(value.size != 1 for value in values):
            raise InputError("a matrix within a matrix is not supported")
        return [value.item() for value in values]
