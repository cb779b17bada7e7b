"""The sections of a RAW file, in their order. Automatic controls stay where the file has them."""

import math
import re
from collections.abc import Callable
from pathlib import Path

from grid.arrays import Complexes, Floats
from grid.case import BusType, Case
from grid.errors import InputError
from grid.readers.psse.devices import replace_by_loads
from grid.readers.psse.syntax import Lines, Record
from grid.readers.psse.transformers import JUMPER, Transformer, read_correction
from grid.readers.psse.versions import VERSIONS, has_nodes_inline, later_sections, section_named
from grid.readers.records import BranchRecord, BusRecord, GeneratorRecord, Records
from grid.readers.tables import LIMIT_BYTES
from grid.readers.text import read_text

_VERSION_BY_BUS_FIELDS = {9: 32, 11: 30, 13: 33}


def read_raw(path: Path) -> Case:
    lines = Lines(read_text(path, LIMIT_BYTES))
    try:
        raw = _Raw(lines)
        raw.read()
    except InputError as error:
        raise InputError(error.cause, place=error.place or f"line {lines.number}") from None
    except ArithmeticError:
        raise InputError("a base or a ratio here is 0", place=f"line {lines.number}") from None
    return raw.case(path.stem)


class _Raw:
    """Reads a RAW file's sections into records."""

    def __init__(self, lines: Lines) -> None:
        self._lines, head = lines, lines.next()
        if head(0) != 0:
            raise InputError("this is a change file; save it from PSS/E as a whole case")
        self._records = Records(head(1, 100), nominal_hz=head(5) or None)
        self._rated_by_current = head(3) > 0, head(4) > 0  # transformers, and other branches
        self._version = self._read_version(head)
        self._titles = ""
        self._transformers: list[Transformer] = []
        self._switches: list[BranchRecord] = []
        self._corrections: dict[float, tuple[Floats, Complexes]] = {}
        self._terminals: dict[str, list[int]] = {}  # the buses of each kind of unmodelled device

    def _read_version(self, head: Record) -> int:
        remark = re.search(r"PSS\S{0,5}E[- ](\d\d)\b", self._lines.current)
        self._lines.skip(2)  # of titles
        version = head(2) or (int(remark[1]) if remark else 0)
        if not version and (
            version := _VERSION_BY_BUS_FIELDS.get(len(self._lines.peek().fields), 0)
        ):
            self._records.note(f"it states no version, and is read as version {version}")
        if version not in VERSIONS:
            found = f"this is version {version:g}" if version else "it states no version"
            raise head.error(f"{found}; save it in one from {VERSIONS[0]} to {VERSIONS[-1]}")
        return int(version)

    def read(self) -> None:
        lines, version = self._lines, self._version
        if version >= 34 and (not (first := lines.peek().text(0)).isdigit() or first == "0"):
            self._take(lambda _: None)  # the settings of PSS/E's solvers
        self._take(self._bus)
        self._take(self._load)
        if version >= 31:
            self._take(self._fixed_shunt)
        self._take(self._generator)
        self._take(self._branch)
        if version >= 34 and not lines.label().startswith(("TRANSFORMER", "TWO-W")):
            self._take(self._switching_device)
        self._take(self._transformer)
        self._read_later_sections()
        for transformer in self._transformers:
            lines.number = transformer.head.line
            transformer.add_to(self._records, self._corrections)
        self._records.branches += self._switches

    def _read_later_sections(self) -> None:
        """Other tools leave some out, so a section is what its last line calls it, if anything."""
        note, waiting = self._records.note, later_sections(self._version)
        takers: dict[str, Callable[[Record], object]] = {
            "two-terminal": self._dc_line,
            "vsc": self._dc_line,
            "correction": self._correction,
            "multi-terminal": self._dc_grid,
            "facts": self._facts,
            "switched shunt": self._switched_shunt,
            "gne": lambda _: note("its GNE devices are ignored"),
            "induction": self._induction_machine,
            "substation": lambda _: note("the nodes and switches within substations are ignored"),
        }
        unread = set(waiting)
        while waiting and not self._lines.exhausted:
            named = section_named(self._lines.label())
            name = named if named in unread and named else waiting[0]
            # A record of the others must begin with a number, or a section's end was damaged.
            self._take(takers.get(name, lambda record: record(0, None)))
            unread.discard(name)
            waiting = waiting[waiting.index(name) + 1 :] if name in waiting else waiting
        if "switched shunt" in unread and not self._lines.quit:
            note("it ends without Q before its switched shunts; is it cut short?")

    def _take(self, take: Callable[[Record], object]) -> None:
        self._titles = self._lines.titles()
        for record in self._lines.section():
            take(record)

    def case(self, name: str) -> Case:
        if self._terminals:
            replace_by_loads(self._records, self._terminals)
        return self._records.case(name)

    def _bus(self, r: Record) -> None:
        bus = BusRecord(r.bus(0), r(2), r.text(1), type=r(3, 1), line=r.line)
        if self._version == 30:
            bus.shunt, bus.area, bus.vm, bus.va_deg = complex(r(4), r(5)), r(6, 1), r(8, 1), r(9)
        else:
            bus.area, bus.vm, bus.va_deg, bus.vm_max, bus.vm_min = (
                r(4, 1),
                r(7, 1),
                r(8),
                r(9),
                r(10),
            )
        self._records.add_bus(bus)

    def _load(self, r: Record) -> None:
        bus = self._records.bus(r.bus(0))
        if r.is_on(2):
            current, impedance = complex(r(7), r(8)), complex(r(9), -r(10))
            distributed_generation = complex(r(14), r(15)) if self._version >= 34 and r(16) else 0
            bus.load += complex(r(5), r(6)) + current + impedance - distributed_generation
            bus.current_load += current
            bus.impedance_load += impedance

    def _fixed_shunt(self, r: Record) -> None:
        self._records.bus(r.bus(0)).shunt += r.is_on(2) * complex(r(3), r(4))

    def _generator(self, r: Record) -> None:
        bus, note = self._records.bus(r.bus(0)), self._records.note
        inline = has_nodes_inline(self._version, self._titles, "NREG", "MBASE")
        name = f"{bus.number}-{r.text(1) or '1'}"
        unit = GeneratorRecord(bus.number, complex(r(2), r(3)), r(6, 1), r.is_on(14 + inline))
        unit.q_max, unit.q_min, unit.name, unit.line = r(4, 9999), r(5, -9999), name, r.line
        unit.rating, unit.p_max = r(8 + inline, self._records.base_mva), r(16 + inline)
        unit.source_impedance = complex(r(9 + inline), r(10 + inline, 1))
        wind_mode, power_factor = r(26 + 2 * inline), r(27 + 2 * inline, 1)
        if wind_mode in (2, 3) and 0 < abs(power_factor) <= 1:
            q = unit.power.real * math.tan(math.acos(power_factor))
            unit.q_max, unit.q_min = (abs(q), -abs(q)) if wind_mode == 2 else (q, q)
        # Files from formats without limits have QT = QB = 0 beside the output of a regulating unit.
        unlimited = unit.q_max == unit.q_min == 0 and not wind_mode and abs(unit.power.imag) > 1e-3
        if unit.q_max == unit.q_min and bus.type == BusType.PV and unit.running:
            if unlimited:
                note("machines with QT = QB = 0 but some QG hold their voltage", name)
                unit.q_max, unit.q_min = math.inf, -math.inf
            else:
                unit.regulating, unit.power = False, complex(unit.power.real, unit.q_max)
        if r.bus(7, 0) not in (0, bus.number) and unit.regulating and bus.type == BusType.PV:
            unit.vm_setpoint = bus.vm
            note("generators that control a remote bus hold their own saved voltage", name)
        if r(11 + inline) or r(12 + inline):
            note("step-up transformers within generator records are ignored", name)
        self._records.generators.append(unit)

    def _branch(self, r: Record) -> None:
        named = self._version >= 34  # with a name, and twelve ratings for three
        shunts = 9 + 10 * named
        branch = self._link(r, complex(r(3), r(4, None)), r(6 + named), r.text(6) * named)
        branch.charging, branch.closed = 1j * r(5), r.is_on(shunts + 4)
        branch.from_shunt = complex(r(shunts), r(shunts + 1))
        branch.to_shunt = complex(r(shunts + 2), r(shunts + 3))
        self._records.branches.append(branch)

    def _switching_device(self, r: Record) -> None:
        branch = self._link(r, 1j * r(3, JUMPER), r(4), r.text(20))
        branch.closed = r.code(16, "the status", 0, 2) != 0
        self._switches.append(branch)

    def _link(self, r: Record, impedance: complex, rating: float, name: str) -> BranchRecord:
        ends, circuit = (r.bus(0), r.bus(1)), r.text(2) or "1"
        if not impedance:
            words = f"branches without impedance get {JUMPER:g} pu"
            self._records.note(words, f"{ends[0]}-{ends[1]}-{circuit}")
        branch = BranchRecord(
            *ends, impedance or 1j * JUMPER, name=name, circuit=circuit, line=r.line
        )
        branch.ratings, branch.rated_by_current = (rating, rating), self._rated_by_current[1]
        return branch

    def _transformer(self, r: Record) -> None:
        impedances = self._lines.next()
        windings = [self._lines.next() for _ in range(3 if r.bus(2, 0) else 2)]
        control = 6 + 9 * (self._version >= 34)
        table = control + 7 + has_nodes_inline(self._version, self._titles, "NOD", "RMA1")
        self._transformers.append(
            Transformer(r, impedances, windings, control, table, self._rated_by_current[0])
        )

    def _correction(self, r: Record) -> None:
        self._corrections[r(0, None)] = read_correction(r, self._lines, self._version)

    def _switched_shunt(self, r: Record) -> None:
        bus, version = self._records.bus(r.bus(0)), self._version
        identified = version >= 35  # which adds an identifier and a node
        if version < 32 or r.is_on(3 + identified):
            bus.shunt += 1j * r(7 if version < 32 else 9 + 2 * identified)
            if r(1 + identified, 1):
                self._records.note("switched shunts stay as saved", f"bus {bus.number}")

    def _dc_line(self, r: Record) -> None:
        self._unmodelled("DC lines", r(1), [self._lines.next().bus(0) for _ in range(2)])

    def _dc_grid(self, r: Record) -> None:
        converters = [self._lines.next().bus(0) for _ in range(int(r(1)))]
        for _ in range(int(r(2) + r(3))):  # its DC buses and links
            self._lines.next()
        self._unmodelled("multi-terminal DC lines", r(4), converters)

    def _facts(self, r: Record) -> None:
        self._unmodelled("FACTS devices", r(3, 1), [r.bus(1), r.bus(2, 0)])

    def _induction_machine(self, r: Record) -> None:
        if not re.search(r"[.eE]", r.text(0)):  # or else a machine's record runs on in this line
            self._unmodelled("induction machines", r(2, 1), [r.bus(0)])

    def _unmodelled(self, kind: str, in_service: float, buses: list[int]) -> None:
        if in_service:
            numbers = [self._records.bus(number).number for number in buses if number]
            self._terminals.setdefault(kind, []).extend(numbers)
