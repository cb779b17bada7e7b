"""A meter plan's observability in full: what is unseen and why, and what would mend it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Bools, Ints
from grid.case import BusType, Case
from grid.graphs import components
from grid.meters import Meter
from grid.network import conducting, find_islands
from grid.observability import ZERO, Half, Observer, factor_gain

_MOST_ADDITIONS = 200
_MOST_SHOWN = 30


@dataclass(frozen=True)
class Coverage:
    unseen: list[int]  # bus numbers
    no_angle: list[int]
    no_magnitude: list[int]
    open_direction: list[int]  # seen only through current magnitudes
    dead: list[int]
    islands: list[list[int]]  # within each, angle differences are determined
    critical: list[str]  # meters whose loss leaves more unseen, and whose errors cannot show
    additions: list[str]
    readings: int
    unknowns: int

    def describe(self) -> list[str]:
        lines = ["observable: the meters determine every live bus"]
        if self.unseen:
            lines = [f"not observable: no meter determines bus {_listed(self.unseen)}"]
            if self.open_direction:
                lines[0] += (
                    f"; at bus {_listed(self.open_direction)}, current magnitudes leave the "
                    "direction of flow open"
                )
            elif self.readings >= self.unknowns:
                lines[0] += f"; {self.readings} meters are enough by count, but not in place"
            more = "at least " * (len(self.additions) >= _MOST_ADDITIONS)
            lines += [
                f"angle unseen at bus {_listed(self.no_angle)}",
                f"magnitude unseen at bus {_listed(self.no_magnitude)}",
                f"fewest meters to add: {more}{len(self.additions)} ({_listed(self.additions)})",
                f"observable islands: {len(self.islands)}",
                *(f"  bus {_listed(island)}" for island in self.islands[:_MOST_SHOWN]),
            ]
        lines.append(f"critical meters: {_listed(self.critical)}")
        if self.dead:
            lines.append(
                f"dead, with no path to a reference bus or a generator: bus {_listed(self.dead)}"
            )
        return [line for line in lines if not line.endswith("at bus none")]


def analyse(case: Case, meters: Sequence[Meter]) -> Coverage:
    observer, present = Observer(case, meters), np.ones(len(meters), bool)
    number, live = case.buses.number, find_islands(case, case.topology).live
    halves = observer.halves(present, case.topology)
    angle, magnitude = (half.null_vector() for half, _ in halves)
    unseen = (np.abs(angle) > ZERO) | (np.abs(magnitude) > ZERO)
    # Were a current's magnitude as good as a flow, these would be seen.
    hopeful = [
        np.abs(half.null_vector()) > ZERO
        for half, _ in observer.halves(present, case.topology, True)
    ]
    critical = {
        int(i) for half, positions in halves for i in positions[_critical(half)[: len(positions)]]
    }
    return Coverage(
        unseen=number[unseen].tolist(),
        no_angle=number[np.abs(angle) > ZERO].tolist(),
        no_magnitude=number[np.abs(magnitude) > ZERO].tolist(),
        open_direction=number[unseen & ~hopeful[0] & ~hopeful[1]].tolist(),
        dead=number[~live & (case.buses.type != BusType.ISOLATED)].tolist(),
        islands=_islands(halves[0][0], number, live),
        critical=[meters[index].name for index in sorted(critical)],
        additions=_additions(case, halves[0][0], halves[1][0]),
        readings=len(meters),
        unknowns=2 * int(live.sum()) - 1,
    )


def _critical(half: Half) -> Bools:
    """Rows whose residual is 0 whatever is read."""
    matrix, factors = half.matrix, factor_gain(half.matrix)
    residual = np.random.default_rng(0).standard_normal((matrix.shape[0], 4))
    for _ in range(5):
        residual = residual - matrix @ factors.solve(matrix.T @ residual)
    return np.abs(residual).max(axis=1) < 1e-9


def _islands(half: Half, number: Ints, live: Bools) -> list[list[int]]:
    freedom = half.null_vector()
    tied = np.abs(freedom[half.ends[0]] - freedom[half.ends[1]]) <= ZERO
    labels = components(half.n_bus, half.ends[0][tied], half.ends[1][tied])
    islands: dict[int, list[int]] = {}
    for label, bus in zip(labels[live], number[live].tolist(), strict=True):
        islands.setdefault(label, []).append(bus)
    return sorted(islands.values(), key=len, reverse=True)


def _additions(case: Case, angles: Half, magnitudes: Half) -> list[str]:
    """Each one takes away one degree of freedom, and none can take two, so no list is shorter."""
    rows, names = np.flatnonzero(conducting(case, case.topology)) + 1, list[str]()
    while len(names) < _MOST_ADDITIONS:
        freedom = angles.null_vector()
        gap = np.abs(freedom[angles.ends[0]] - freedom[angles.ends[1]])
        if gap.max(initial=0) <= ZERO:
            break
        angles = replace(angles, flows=np.append(angles.flows, gap.argmax()))
        names.append(f"p_branch{rows[gap.argmax()]}_from")
    while len(names) < _MOST_ADDITIONS and (free := np.abs(magnitudes.null_vector())).max() > ZERO:
        magnitudes = replace(magnitudes, fixed=np.append(magnitudes.fixed, free.argmax()))
        names.append(f"vm_bus{case.buses.number[free.argmax()]}")
    return names


def _listed(items: Sequence[object]) -> str:
    rest = f" and {len(items) - _MOST_SHOWN} more" if len(items) > _MOST_SHOWN else ""
    return ", ".join(map(str, items[:_MOST_SHOWN])) + rest or "none"
