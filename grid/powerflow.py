"""AC power flow by Newton's method in polar form, without reactive limits."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import BusType, Case, Generators, Topology
from grid.flat import flat_voltage
from grid.network import bus_admittance, find_islands

TOLERANCE = 1e-10  # per-unit power
_ITERATIONS = 40


class PowerFlowError(RuntimeError):
    pass


def solve_power_flow(case: Case) -> Complexes:
    """The case as its file has it. Buses in dead islands come out as 0."""
    return PowerFlow(case, case.topology).solve(case.buses.load, case.generators)


class PowerFlow:
    """Power flows under one topology. A Jacobian's factors are kept while they still converge."""

    def __init__(self, case: Case, topology: Topology) -> None:
        self._case, self._topology = case, topology
        self._y = bus_admittance(case, topology)
        self._islands = find_islands(case, topology)
        self._references = np.flatnonzero(case.buses.type == BusType.REFERENCE)
        # Very short branches put a floor under the mismatch that floating point can reach.
        self._tolerance = TOLERANCE + 1e-14 * abs(self._y).sum(axis=1)
        self._factors: Any = None
        self._factored_for = b""

    def solve(
        self,
        load: Complexes,
        generators: Generators,
        start: Complexes | None = None,
        share: Floats | None = None,
    ) -> Complexes:
        """`share` gives, by generator, its part of its island's imbalance, losses included.

        Without it, and in an island where no generator has a part, reference buses take it all.
        """
        case, live = self._case, self._islands.live
        bus = generators.bus[generators.running]
        injection = -load.astype(complex)
        np.add.at(injection, bus, generators.power[generators.running])
        v = self._start(start)
        held = np.zeros(case.n_bus, bool)
        held[bus] = case.buses.type[bus] != BusType.PQ
        setpoint = np.abs(v)
        setpoint[bus] = generators.vm_setpoint[generators.running]
        v = np.where(held, setpoint * np.exp(1j * np.angle(v)), v)

        weight = np.zeros(case.n_bus)
        if share is not None:
            np.add.at(weight, bus, share[generators.running])
        slack = self._slack(weight, held)
        fed = np.bincount(self._islands.label, held) > 0
        held[self._references] |= ~fed[self._islands.label[self._references]]
        v = self._newton(v, injection, live & ~held, slack)
        return np.where(live, v, 0)

    def _start(self, start: Complexes | None) -> Complexes:
        saved = self._case.buses.voltage
        if start is None and not self._shifts_are_unsaved():
            return saved
        live = self._islands.live
        if start is not None and (start[live] != 0).all():
            return np.where(live, start, saved)
        flat = np.where(live, flat_voltage(self._case, self._topology, self._islands), 1)
        if start is None:
            return np.abs(saved) * flat
        # A bus that was dead starts from its neighbours, allowing for phase shifts between them.
        relative, dark, neighbours = start / flat, start == 0, abs(self._y)
        while (reached := dark & ((weight := neighbours @ (~dark * 1.0)) > 0)).any():
            relative[reached] = (neighbours @ relative)[reached] / weight[reached]
            dark &= ~reached
        return np.where(dark, saved, relative * flat)

    def _shifts_are_unsaved(self) -> bool:
        """Whether the file's angles disagree grossly with a transformer, as flat ones would."""
        branches, saved = self._case.branches, self._case.buses.voltage
        across = saved[branches.from_bus] / saved[branches.to_bus] * np.exp(-1j * branches.shift)
        shifting = self._topology.closed & (np.abs(branches.shift) > 0.4)
        return bool((np.abs(np.angle(across[shifting])) > 0.4).any())

    def _slack(self, weight: Floats, held: Bools) -> sparse.coo_array:
        """One unknown power for each reference bus: how it is spread over the buses."""
        label, references = self._islands.label, self._references
        total = np.bincount(label, weight)
        if not (total > 0).any() and not held[references].all():
            # A reference bus without a generator only fixes the angle; as in MATPOWER, the
            # island's first voltage-controlled bus then balances it.
            islands, first = np.unique(label[held], return_index=True)
            lacking = np.isin(islands, label[references[~held[references]]])
            weight = np.bincount(np.flatnonzero(held)[first[lacking]], minlength=len(label)) * 1.0
            total = np.bincount(label, weight)
        shared = (total[label[references]] > 0) & np.isin(references, self._islands.reference)
        column = np.full(len(total), -1)
        column[label[references[shared]]] = np.flatnonzero(shared)
        sharing = np.flatnonzero((weight > 0) & (column[label] >= 0))
        rows = np.concatenate([sharing, references[~shared]])
        columns = np.concatenate([column[label[sharing]], np.flatnonzero(~shared)])
        parts = np.concatenate([weight[sharing] / total[label[sharing]], np.ones((~shared).sum())])
        return sparse.coo_array((parts, (rows, columns)), shape=(len(label), len(references)))

    def _newton(
        self, v: Complexes, injection: Complexes, pq: Bools, slack: sparse.coo_array
    ) -> Complexes:
        live, free = np.flatnonzero(self._islands.live), np.flatnonzero(pq)
        turning = live[self._case.buses.type[live] != BusType.REFERENCE]
        rows = np.concatenate([live, free])
        structure = free.tobytes() + slack.row.tobytes() + slack.data.tobytes()
        if structure != self._factored_for:
            self._factors, self._factored_for = None, structure
        vm, va, extra = np.abs(v), np.angle(v), np.zeros(slack.shape[1])
        previous, worst = np.inf, (np.inf, 0)
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                v = vm * np.exp(1j * va)
                gap = v * (self._y @ v).conj() - injection - slack @ extra
                mismatch = np.concatenate([gap.real[live], gap.imag[free]])
                size = np.abs(mismatch)
                if (size < self._tolerance[rows]).all():
                    return v
                if not np.isfinite(size.max()):
                    break
                worst = min(worst, (size.max(), rows[size.argmax()]))
                if self._factors is None or size.max() > 0.1 * previous or size.max() > 20:
                    try:
                        self._factors = splu(self._jacobian(v, live, turning, free, slack))
                    except RuntimeError:  # singular
                        break
                previous = size.max()
                change = self._factors.solve(mismatch)
                va[turning] -= change[: len(turning)]
                vm[free] -= change[len(turning) : len(turning) + len(free)]
                extra -= change[len(turning) + len(free) :]
        self._factors = None
        raise PowerFlowError(
            f"the power flow has no solution; at best {worst[0] * self._case.base_mva:.3g} MVA "
            f"is left unbalanced at bus {self._case.buses.number[worst[1]]}"
        )

    def _jacobian(
        self, v: Complexes, live: Ints, turning: Ints, free: Ints, slack: sparse.coo_array
    ) -> sparse.csc_array:
        diagonal = sparse.diags_array
        own = diagonal(v * (self._y @ v).conj())
        mutual = diagonal(v) @ (self._y @ diagonal(v)).conj()
        by_angle, by_magnitude = 1j * (own - mutual), (own + mutual) @ diagonal(1 / np.abs(v))
        blocks = [by_angle.tocsc()[:, turning], by_magnitude.tocsc()[:, free], -slack.tocsc()]
        power = sparse.hstack(blocks, format="csr")
        return sparse.vstack([power[live].real, power[free].imag], format="csc")
