"""Observable islands, critical measurements, and the meters that would restore observability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Bools, Ints
from grid.case import BusType, Case
from grid.graphs import components
from grid.meters import Meter
from grid.network import conducting, find_islands
from grid.observability import ZERO, Observer, Subproblem, factor_gain

_MOST_ADDITIONS = 200
_MOST_SHOWN = 30


@dataclass(frozen=True)
class Coverage:
    """The observability of a measurement configuration. Buses are given by number."""

    unobservable: list[int]  # bus numbers
    no_angle: list[int]
    no_magnitude: list[int]
    open_direction: list[int]  # unobservable only for want of a current's direction
    dead: list[int]
    islands: list[list[int]]  # within each, angle differences are determined
    critical: list[str]  # meters whose loss makes a bus unobservable; their residual is always 0
    additions: list[str]  # the fewest meters that would make every bus observable
    readings: int
    unknowns: int

    def describe(self) -> list[str]:
        lines = ["observable: the meters determine every live bus"]
        if self.unobservable:
            lines = [f"not observable: no meter determines bus {_listed(self.unobservable)}"]
            if self.open_direction:
                lines[0] += (
                    f"; at bus {_listed(self.open_direction)}, current magnitudes leave the "
                    "direction of flow open"
                )
            elif self.readings >= self.unknowns:
                lines[0] += f"; {self.readings} meters are enough by count, but not in place"
            more = "at least " * (len(self.additions) >= _MOST_ADDITIONS)
            lines += [
                f"angle unobservable at bus {_listed(self.no_angle)}",
                f"magnitude unobservable at bus {_listed(self.no_magnitude)}",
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
    subproblems = observer.subproblems(present, case.topology)
    angle, magnitude = (problem.null_vector() for problem, _ in subproblems)
    unobservable = (np.abs(angle) > ZERO) | (np.abs(magnitude) > ZERO)
    # What would stay unobservable even if a current's magnitude were as good as a flow.
    still_free = [
        np.abs(problem.null_vector()) > ZERO
        for problem, _ in observer.subproblems(present, case.topology, im_as_flow=True)
    ]
    critical = {
        int(i)
        for problem, positions in subproblems
        for i in positions[_critical(problem)[: len(positions)]]
    }
    return Coverage(
        unobservable=number[unobservable].tolist(),
        no_angle=number[np.abs(angle) > ZERO].tolist(),
        no_magnitude=number[np.abs(magnitude) > ZERO].tolist(),
        open_direction=number[unobservable & ~still_free[0] & ~still_free[1]].tolist(),
        dead=number[~live & (case.buses.type != BusType.ISOLATED)].tolist(),
        islands=_islands(subproblems[0][0], number, live),
        critical=[meters[index].name for index in sorted(critical)],
        additions=_additions(case, subproblems[0][0], subproblems[1][0]),
        readings=len(meters),
        unknowns=2 * int(live.sum()) - 1,
    )


def _critical(problem: Subproblem) -> Bools:
    """The rows whose least-squares residual is 0 for any z, as random vectors z show."""
    matrix, factors = problem.matrix, factor_gain(problem.matrix)
    residual = np.random.default_rng(0).standard_normal((matrix.shape[0], 4))
    for _ in range(5):
        residual = residual - matrix @ factors.solve(matrix.T @ residual)
    return np.abs(residual).max(axis=1) < 1e-9


def _islands(problem: Subproblem, number: Ints, live: Bools) -> list[list[int]]:
    """The observable islands, largest first. A branch within one has an observable flow."""
    null = problem.null_vector()
    tied = np.abs(null[problem.ends[0]] - null[problem.ends[1]]) <= ZERO
    labels = components(problem.n_bus, problem.ends[0][tied], problem.ends[1][tied])
    islands: dict[int, list[int]] = {}
    for label, bus in zip(labels[live], number[live].tolist(), strict=True):
        islands.setdefault(label, []).append(bus)
    return sorted(islands.values(), key=len, reverse=True)


def _additions(case: Case, angles: Subproblem, magnitudes: Subproblem) -> list[str]:
    """Each meter raises the rank of H by one, and none can do more, so no list is shorter."""
    rows, names = np.flatnonzero(conducting(case, case.topology)) + 1, list[str]()
    while len(names) < _MOST_ADDITIONS:
        null = angles.null_vector()
        gap = np.abs(null[angles.ends[0]] - null[angles.ends[1]])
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
