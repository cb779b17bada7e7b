"""Power flows under one topology: bus types, slack, reactive limits, and the choice of solution."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from grid.arrays import Bools, Complexes, Floats
from grid.case import BusType, Case, Generators, Topology
from grid.network import bus_admittance, conducting, find_islands, voltage_sources
from grid.powerflow.errors import PowerFlowError
from grid.powerflow.newton import Newton, Specification
from grid.powerflow.starts import Starts

logger = logging.getLogger(__name__)

# Of the lowest magnitude. Below the first, other starts are tried for a higher solution. Below the
# second there is a warning, and below the third it is no operating point.
_DOUBTFUL_PU, _COLLAPSING_PU, _COLLAPSED_PU = 0.8, 0.7, 0.2
_SMALL_FALL_PU = 0.02  # a solution this little below the previous step's needs no other start
_LIMIT_MARGIN = 1e-8  # per-unit; keeps rounding from switching a bus between PV and PQ
_MOST_RELEASES = 3  # of a bus from its limit, after which it stays there, so that none can cycle


class PowerFlow:
    """Solves one topology for changing loads. It remembers which buses are at a limit."""

    def __init__(self, case: Case, topology: Topology, q_limits: bool = False) -> None:
        self._case, self._q_limits = case, q_limits
        self._on, self._islands = conducting(case, topology), find_islands(case, topology)
        admittance = bus_admittance(case, topology)
        self._newton = Newton(case, admittance)
        self._starts = Starts(case, topology, self._islands, admittance)
        self._at_limit = np.zeros(case.n_bus, int)  # +1 at the upper one, −1 at the lower
        self._warned = False

    def solve(
        self,
        load: Complexes,
        generators: Generators,
        start: Complexes | None = None,
        share: Floats | None = None,
        infeed: Floats | float = 0,
    ) -> Complexes:
        """Buses in dead islands come out as 0. `infeed` is more active power, by bus.

        `share` gives, by generator, its part of its island's imbalance, losses included. Without
        it, and in an island where no generator has a part, reference buses take it all.
        """
        given = self._specify(load, generators, share, infeed)
        if not given.live.any():
            return np.zeros(self._case.n_bus, complex)
        if self._q_limits:
            v = self._within_limits(given, generators, start)
        else:
            v = self._operating_point(given, start)
        self._check_collapse(v, given.live)
        return np.where(given.live, v, 0)

    def _specify(
        self, load: Complexes, generators: Generators, share: Floats | None, infeed: Floats | float
    ) -> Specification:
        case, label, running = self._case, self._islands.label, generators.running
        sources = voltage_sources(case, generators)
        live = self._islands.live & (np.bincount(label, sources) > 0)[label]
        generation = np.zeros(case.n_bus, complex) + infeed
        np.add.at(generation, generators.bus[running], generators.power[running])
        setpoint, holding = np.abs(case.buses.voltage), running & generators.regulating
        setpoint[generators.bus[holding]] = generators.vm_setpoint[holding]

        # A reference bus without a generator only fixes the angle, and only if no other does. As
        # in MATPOWER, the island's first voltage-controlled bus then balances it.
        balancing = live & sources & (case.buses.type == BusType.REFERENCE)
        lacking = live & (np.bincount(label, balancing) == 0)[label]
        holds_angle = balancing.copy()
        holds_angle[self._islands.reference[label[lacking]]] = True
        weight = np.zeros(case.n_bus)
        if share is not None:
            weight += np.bincount(generators.bus, share * running, case.n_bus) * live
        unshared = lacking & (np.bincount(label, weight) == 0)[label]
        weight[self._first_in_island(unshared & sources)] = 1
        slack = self._slack(holds_angle, weight)
        return Specification(live, holds_angle, live & sources, setpoint, generation, load, slack)

    def _slack(self, holds_angle: Bools, weight: Floats) -> sparse.coo_array:
        """Participation factors. An island's first reference shares its power by `weight`."""
        label, references = self._islands.label, np.flatnonzero(holds_angle)
        total = np.bincount(label, weight)
        shared = (total[label[references]] > 0) & self._first_in_island(holds_angle)[references]
        column = np.full(len(total), -1)
        column[label[references[shared]]] = np.flatnonzero(shared)
        sharing = np.flatnonzero(weight > 0)
        rows = np.concatenate([sharing, references[~shared]])
        columns = np.concatenate([column[label[sharing]], np.flatnonzero(~shared)])
        parts = np.concatenate([weight[sharing] / total[label[sharing]], np.ones((~shared).sum())])
        return sparse.coo_array((parts, (rows, columns)), shape=(len(label), len(references)))

    def _first_in_island(self, buses: Bools) -> Bools:
        positions, first = np.flatnonzero(buses), np.zeros(len(buses), bool)
        first[positions[np.unique(self._islands.label[positions], return_index=True)[1]]] = True
        return first

    def _within_limits(
        self, given: Specification, generators: Generators, start: Complexes | None
    ) -> Complexes:
        """Each PV bus holds its setpoint, or sits at a limit with its voltage on that limit's side.

        Reference buses have no limits. An island that lacks one keeps its first PV bus instead.
        """
        holding, label = generators.running & generators.regulating, self._islands.label
        scheduled, lowest, highest = (
            np.bincount(generators.bus[holding], q[holding], len(label))
            for q in (generators.power.imag, generators.q_min, generators.q_max)
        )
        limited = given.holds_magnitude & ~given.holds_angle
        anchored = np.bincount(label, given.holds_magnitude & given.holds_angle) > 0
        limited &= ~self._first_in_island(limited & ~anchored[label])
        at_limit = self._at_limit * limited * (start is not None)
        releases = np.zeros(len(label), int)
        while True:
            output = np.select([at_limit > 0, at_limit < 0], [highest, lowest], scheduled)
            now = replace(
                given,
                holds_magnitude=given.holds_magnitude & (at_limit == 0),
                generation=given.generation + 1j * (output - scheduled),
            )
            try:
                start = v = self._operating_point(now, start)
            except PowerFlowError as error:
                where = f", with {np.count_nonzero(at_limit)} buses at a reactive limit"
                raise PowerFlowError(f"{error}{where * bool(at_limit.any())}") from None
            output, free = output + self._newton.mismatch(now, v).imag, limited & (at_limit == 0)
            over = free & (output > highest + _LIMIT_MARGIN)
            under = free & ~over & (output < lowest - _LIMIT_MARGIN)
            released = (at_limit * (np.abs(v) - given.setpoint) > _LIMIT_MARGIN) & (
                highest > lowest
            )
            released &= releases < _MOST_RELEASES
            if not (over | under | released).any():
                self._at_limit = at_limit
                return v
            at_limit, releases = at_limit * ~released + over - under, releases + released

    def _operating_point(self, given: Specification, earlier: Complexes | None) -> Complexes:
        """The equations have several solutions. A grid works at the one of highest voltage."""
        enough = _DOUBTFUL_PU
        if earlier is not None and (earlier[given.live] != 0).all():
            enough = min(enough, np.abs(earlier[given.live]).min() - _SMALL_FALL_PU)
        found, failures = [], []
        for attempt in self._attempts(given, earlier):
            try:
                v = attempt()
            except PowerFlowError as error:
                failures.append(error)
                continue
            lowest_vm = (
                0 if self._is_past_90_degrees(v, given.live) else np.abs(v[given.live]).min()
            )
            if lowest_vm >= enough:
                return v
            found.append((round(lowest_vm, 6), v))
        if not found:
            raise failures[-1]
        return max(found, key=lambda pair: pair[0])[1]

    def _attempts(
        self, given: Specification, earlier: Complexes | None
    ) -> Iterator[Callable[[], Complexes]]:
        newton, starts = self._newton, self._starts
        if earlier is None:
            yield lambda: newton.solve(given, starts.saved())
        else:
            yield lambda: newton.solve(given, starts.after(earlier, given.live))
        yield lambda: newton.solve(given, starts.linear(given, loaded=True))
        yield lambda: newton.continue_from(given, starts.linear(given, loaded=False))

    def _is_past_90_degrees(self, v: Complexes, live: Bools) -> bool:
        """Whether more than 90° lie across a branch, beyond the peak of its power-angle curve."""
        branches = self._case.branches
        across = v[branches.from_bus] * v[branches.to_bus].conj() * np.exp(-1j * branches.shift)
        return bool((across.real[self._on & live[branches.from_bus]] < 0).any())

    def _check_collapse(self, v: Complexes, live: Bools) -> None:
        vm = np.where(live, np.abs(v), np.inf)
        words = f"bus {self._case.buses.number[vm.argmin()]} is at {vm.min():.3g} pu"
        if vm.min() < _COLLAPSED_PU:
            raise PowerFlowError(f"the power flow has only a collapsed solution, in which {words}")
        if vm.min() >= _COLLAPSING_PU:
            words = "more than 90° lie across a branch" if self._is_past_90_degrees(v, live) else ""
        if words and not self._warned:
            self._warned = True
            logger.warning("%s: %s; the power flow is at or near collapse", self._case.name, words)
