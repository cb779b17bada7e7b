"""PSS/E RAW files of version 33. Taps and switched shunts stay where the file has them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.case import BusType, Case
from grid.errors import InputError, located
from grid.readers.tables import LIMIT_BYTES, Tables, build_case
from grid.readers.text import read_text

_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,'"/]*))\s*(,?)""")
_JUMPER = 1e-4  # PSS/E's own threshold for a line without impedance
# The sections after the transformers. Those with a name carry power, and are not modelled.
_LATER = (
    *("", "two-terminal DC lines", "VSC DC lines", "impedance correction tables"),
    *("multi-terminal DC lines", "", "", "", "", "FACTS devices"),
)


@dataclass(frozen=True)
class _Record:
    fields: list[str]

    def __call__(self, position: int, default: float | None = 0.0) -> float:
        text = self.text(position)
        if not text and default is not None:
            return default
        try:
            if abs(value := float(text.lower().replace("d", "e"))) < 1e30:
                return value
        except ValueError:
            pass
        raise InputError(f"field {position + 1} is {text!r}; it should be a number")

    def text(self, position: int) -> str:
        return self.fields[position].strip() if position < len(self.fields) else ""

    def code(self, position: int, name: str, most: int) -> int:
        if (value := self(position, 1)) not in range(1, most + 1):
            raise InputError(f"{name} is {value:g}; it should be from 1 to {most}")
        return int(value)


def read_raw(path: Path) -> Case:
    with located(path):
        raw = _Raw(read_text(path, LIMIT_BYTES))
        try:
            raw.read()
        except InputError as error:
            raise InputError(error.cause, place=f"line {raw.line}") from None
        except ArithmeticError:
            raise InputError("a base or a ratio here is 0", place=f"line {raw.line}") from None
        return build_case(path.stem, raw.tables())


class _Raw:
    def __init__(self, text: str) -> None:
        self._text, self.line, self._ended = text.rstrip().split("\n"), 0, False
        self._rows: dict[str, list[list[float]]] = {"bus": [], "gen": [], "branch": []}
        self._lines: dict[str, list[int]] = {table: [] for table in self._rows}
        self._buses: dict[float, list[float]] = {}
        self._names: list[str] = []
        self._shunts: list[tuple[complex, complex]] = []
        self.warnings: set[str] = set()

    def read(self) -> None:
        head = self._next()
        if head(2) != 33 or head(0) != 0:
            found = f"version {head.text(2) or 'unstated'}" if head(0) == 0 else "a change file"
            raise InputError(f"this is {found}; save it from PSS/E as a whole case in version 33")
        self._base, self.line = head(1, 100), self.line + 2
        for r in self._section():
            self._add_bus(
                r.text(1), [r(0, None), r(3, 1), 0, 0, 0, 0, r(4, 1), r(7, 1), r(8), r(2)]
            )
        self._star = max(self._buses, default=0)
        for take in (self._load, self._shunt, self._generator, self._branch, self._transformer):
            for record in self._section():
                take(record)
        for name in _LATER:
            self._skip(name)
        for r in self._section():
            self._bus(r(0, None))[5] += r(9) * (r(3, 1) != 0)
        for name in ("GNE devices", "induction machines"):
            if any(map(str.strip, self._text[self.line :])):
                self._skip(name)

    def tables(self) -> Tables:
        bus, gen, branch = (np.array(rows, float) for rows in self._rows.values())
        from_shunt, to_shunt = np.array(self._shunts, complex).reshape(-1, 2).T
        more: dict[str, dict[str, object]] = {
            "bus": {"name": tuple(self._names)},
            "branch": {"from_shunt": from_shunt, "to_shunt": to_shunt},
        }
        return Tables(self._base, bus, gen, branch, self._lines, more, sorted(self.warnings))

    def _load(self, r: _Record) -> None:
        bus, on = self._bus(r(0, None)), r(2, 1) != 0
        if on and (r(7) or r(8)):
            self.warnings.add("constant-current loads count as constant power at the saved voltage")
        for column, part in enumerate((r(5) + r(7) * bus[7], r(6) + r(8) * bus[7], r(9), r(10)), 2):
            bus[column] += on * part

    def _shunt(self, r: _Record) -> None:
        bus, on = self._bus(r(0, None)), r(2, 1) != 0
        bus[4], bus[5] = bus[4] + on * r(3), bus[5] + on * r(4)

    def _generator(self, r: _Record) -> None:
        bus, setpoint = self._bus(r(0, None)), r(6, 1)
        if r(7) not in (0, bus[0]):
            self.warnings.add("generators that control a remote bus hold their own saved voltage")
            setpoint = bus[7]
        if r(11) or r(12):
            self.warnings.add("step-up transformers within generator records are ignored")
        self._add("gen", [bus[0], r(2), r(3), 0, 0, setpoint, 0, r(14, 1)])

    def _branch(self, r: _Record) -> None:
        ends, impedance = (r(0, None), abs(r(1, None))), complex(r(3), r(4, None)) or 1j * _JUMPER
        self._add_branch(
            ends, impedance, r(13, 1), r(5), shunts=(complex(r(9), r(10)), complex(r(11), r(12)))
        )

    def _transformer(self, r: _Record) -> None:
        buses = [self._bus(r(k, None)) for k in range(3 if r(2) else 2)]
        codes, status = (r.code(4, "CW", 3), r.code(5, "CZ", 3), r.code(6, "CM", 2)), r(11, 1)
        pairs = self._next()
        impedances = [self._impedance(pairs, 3 * k, codes[1]) for k in range(2 * len(buses) - 3)]
        windings = [self._next() for _ in buses]
        ratios = [_ratio(w, bus[9], codes[0]) for w, bus in zip(windings, buses, strict=True)]
        magnetising = complex(r(7), r(8))
        if codes[2] == 2:  # no-load loss in W, and exciting current on the winding's base
            g, size = r(7) / 1e6 / self._base, r(8) * pairs(2, self._base) / self._base
            rebase = (buses[0][9] / windings[0](1)) ** 2 if windings[0](1) else 1
            magnetising = complex(g, -math.sqrt(max(size**2 - g**2, 0))) * rebase
        if len(buses) == 2:
            ends, tap = (buses[0][0], buses[1][0]), (ratios[0] / ratios[1], windings[0](2))
            self._add_branch(ends, impedances[0] * ratios[1] ** 2, status, 0, tap, (magnetising, 0))
            return
        self._star += 1
        kind = BusType.PQ if status else BusType.ISOLATED
        star = [self._star, kind, 0, 0, 0, 0, buses[0][6], pairs(9, 1), pairs(10), buses[0][9]]
        self._add_bus(f"{r.text(10)} star".strip(), star)
        for k, open_when in enumerate((4, 2, 3)):
            leg = sum(impedances) / 2 - impedances[(k + 1) % 3]
            self._add_branch(
                (buses[k][0], self._star),
                leg if abs(leg) > 1e-9 else 1e-6j,
                status not in (0, open_when),
                tap=(ratios[k], windings[k](2)),
                shunts=(magnetising * (k == 0), 0),
            )

    def _impedance(self, r: _Record, first: int, code: int) -> complex:
        resistance, reactance, rating = r(first), r(first + 1, None), r(first + 2, self._base)
        if code == 3:  # load loss in W, and the impedance's magnitude
            resistance /= 1e6 * rating
            if abs(reactance) < resistance:
                raise InputError("the load loss is too large for this impedance")
            reactance = math.sqrt(reactance**2 - resistance**2)
        return complex(resistance, reactance) * (1 if code == 1 else self._base / rating)

    def _add_branch(
        self,
        ends: tuple[float, float],
        impedance: complex,
        closed: float,
        charging: float = 0,
        tap: tuple[float, float] = (0, 0),
        shunts: tuple[complex, complex] = (0, 0),
    ) -> None:
        self._add(
            "branch", [*ends, impedance.real, impedance.imag, charging, 0, 0, 0, *tap, closed]
        )
        self._shunts.append(shunts)

    def _add_bus(self, name: str, row: list[float]) -> None:
        self._add("bus", row)
        self._buses[row[0]] = row
        self._names.append(name)

    def _add(self, table: str, row: list[float]) -> None:
        self._rows[table].append(row)
        self._lines[table].append(self.line)

    def _bus(self, number: float) -> list[float]:
        if number not in self._buses:
            raise InputError(f"there is no bus {number:g}")
        return self._buses[number]

    def _skip(self, name: str) -> None:
        for record in self._section():
            if name:
                self.warnings.add(f"its {name} are ignored")
            else:  # a damaged end of section would otherwise shift all that follow
                record(0, None)

    def _section(self) -> Iterator[_Record]:
        """Up to a line with a lone 0. A line with Q ends every section."""
        while not self._ended:
            record = self._next()
            self._ended = record.text(0).upper() == "Q"
            if self._ended or (record.text(0) == "0" and not "".join(record.fields[1:])):
                return
            yield record

    def _next(self) -> _Record:
        fields: list[str] = []
        while not any(fields):
            if self.line >= len(self._text):
                raise InputError("the file ends before its last section; is it cut short?")
            text, position, fields = self._text[self.line].strip(), 0, []
            self.line += 1
            while position < len(text) and text[position] != "/" and not text.startswith("@!"):
                found = _FIELD.match(text, position)
                if found is None or found.end() == position:
                    raise InputError("a quote is left open")
                fields.append(found[1] or found[2] or found[3] or "")
                position = found.end()
        return _Record(fields)


def _ratio(winding: _Record, base_kv: float, code: int) -> float:
    """In per-unit of the bus's base voltage."""
    if code == 2:
        return winding(0, base_kv) / base_kv
    return winding(0, 1) * (winding(1) / base_kv if code == 3 and winding(1) else 1)
