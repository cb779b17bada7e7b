"""Meters on busbars that closed switches join. The bus's injection is the sum of theirs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from scipy import sparse

from grid.case import Case
from grid.meters import VOLTAGE_KINDS, Meter
from grid.scan import Scan


class BusbarSums:
    """Replaces the injection meters on a bus's busbars by their sum, in the meters and in scans.

    A sum needs a reading on each of the busbars that has a load or a generator. Meters on the
    busbar that numbers the bus, with none of their kind on the others, are taken to read the whole
    bus, as simulated ones do.
    """

    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self.notes: list[str] = []
        busbars, joined = case.buses.busbars, set[int]()
        groups: dict[tuple[int, str], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for position, meter in enumerate(meters if busbars else ()):
            if meter.bus is not None and meter.bus in busbars and meter.kind not in VOLTAGE_KINDS:
                groups[busbars[meter.bus].bus, meter.kind][meter.bus].append(position)
        injecting: dict[int, set[int]] = defaultdict(set)
        for number, busbar in busbars.items():
            injecting[busbar.bus] |= {number} if busbar.injects else set()
        sums: dict[int, list[int]] = {}  # by the position of the first part
        for (bus, kind), by_busbar in groups.items():
            number, lacking = int(case.buses.number[bus]), injecting[bus] - set(by_busbar)
            others = ", ".join(map(str, sorted(lacking)))
            if set(by_busbar) == {number}:
                if lacking:
                    self.notes.append(
                        f"{meters[by_busbar[number][0]].label} is taken to include bus {others}, "
                        f"which a closed switch joins to bus {number}"
                    )
                continue
            for nth_on_each in zip_longest(*by_busbar.values()):
                parts = sorted(position for position in nth_on_each if position is not None)
                joined.update(parts)
                unmetered = injecting[bus] - {meters[position].bus for position in parts}
                if not unmetered and (kind in ("p", "q") or len(parts) == 1):
                    sums[parts[0]] = parts
                else:
                    self.notes.append(
                        f"{meters[parts[0]].label} is left out: it reads only part of the "
                        f"injection of the busbars that closed switches join to bus {number}"
                    )
        self.is_needed = bool(joined)
        self.sources = [k for k in range(len(meters)) if k in sums or k not in joined]
        self.meters = [
            _sum(case, meters, sums[k]) if k in sums else meters[k] for k in self.sources
        ]
        parts_of = [sums.get(k, [k]) for k in self.sources] if joined else []
        starts = np.cumsum([0, *map(len, parts_of)])
        columns = np.array([k for parts in parts_of for k in parts], np.int64)
        self._adding = sparse.csr_array(
            (np.ones(len(columns)), columns, starts), (len(parts_of), len(meters))
        )

    def of(self, scan: Scan) -> Scan:
        if not self.is_needed:
            return scan
        sigma = None if scan.sigma is None else np.sqrt(self._adding @ np.square(scan.sigma))
        return replace(scan, values=self._adding @ np.asarray(scan.values, float), sigma=sigma)


def _sum(case: Case, meters: Sequence[Meter], positions: list[int]) -> Meter:
    parts = [meters[position] for position in positions]
    return replace(
        parts[0],
        bus=int(case.buses.number[parts[0].bus_index(case)]),
        sigma=float(np.linalg.norm([part.sigma for part in parts])),
        name="+".join(part.label for part in parts),
    )
