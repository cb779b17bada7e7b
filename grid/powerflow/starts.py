"""Where Newton's method may start."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.arrays import Bools, Complexes, Floats
from grid.case import Case, Topology
from grid.flat import flat_voltage
from grid.network import Islands, conducting
from grid.powerflow.newton import Specification

_GROSS_SHIFT_RAD = 0.4  # a little below 30°, the least shift of a vector group


class Starts:
    """Initial voltages for the power flows of one topology."""

    def __init__(
        self, case: Case, topology: Topology, islands: Islands, admittance: sparse.csr_array
    ) -> None:
        self._case, self._topology, self._islands, self._y = case, topology, islands, admittance

    def saved(self) -> Complexes:
        """The file's voltages, unless their angles disagree grossly with a transformer."""
        branches, saved = self._case.branches, self._case.buses.voltage
        across = saved[branches.from_bus] / saved[branches.to_bus] * np.exp(-1j * branches.shift)
        shifting = self._topology.closed & (np.abs(branches.shift) > _GROSS_SHIFT_RAD)
        if not (np.abs(np.angle(across[shifting])) > _GROSS_SHIFT_RAD).any():
            return saved
        return np.abs(saved) * self._flat()

    def after(self, earlier: Complexes, live: Bools) -> Complexes:
        """A bus that was dead starts from its neighbours, allowing for phase shifts."""
        saved = self._case.buses.voltage
        if (earlier[live] != 0).all():
            return np.where(live, earlier, saved)
        flat = self._flat()
        relative, unset, neighbours = earlier / flat, earlier == 0, abs(self._y)
        while (reached := unset & ((weight := neighbours @ (~unset * 1.0)) > 0)).any():
            relative[reached] = (neighbours @ relative)[reached] / weight[reached]
            unset &= ~reached
        return np.where(unset, saved, relative * flat)

    def linear(self, given: Specification, loaded: bool) -> Complexes:
        """The magnitudes that the setpoints and taps give at no load, at the angles of a DC flow.

        The loads take up the losses that the dispatch allows for. A reference bus that had to
        absorb them would be turned far from its neighbours.
        """
        case, label, flat = self._case, self._islands.label, self._flat()
        branches, on = case.branches, conducting(case, self._topology)
        identity = sparse.eye_array(case.n_bus, format="csr")
        across = identity[branches.from_bus[on]] - identity[branches.to_bus[on]]
        weighted = across.T @ sparse.diags_array(1 / np.abs(branches.impedance[on]))
        laplacian = (weighted @ across).tocsr()

        def potential(source: Floats, fixed: Bools, value: Floats) -> Floats:
            """Solves laplacian·x = source at the live buses that are not `fixed` at `value`."""
            free, x = np.flatnonzero(given.live & ~fixed), np.where(fixed, value, 0.0)
            if len(free):
                x[free] = splu(laplacian[free][:, free].tocsc()).solve(
                    (source - laplacian @ x)[free]
                )
            return x

        taps = weighted @ np.log(self._topology.tap[on])
        vm = np.exp(potential(taps, given.holds_magnitude, np.log(given.setpoint)))
        power = (given.generation - given.load - case.buses.shunt).real * loaded
        demand = np.maximum(given.load.real, 0) + 1e-12
        excess = np.maximum(np.bincount(label, power), 0)
        power = power - demand * (excess / np.bincount(label, demand))[label]
        # Counted from the flat angles, so that a shift of 330° is one of −30°.
        shift = np.exp(1j * branches.shift) * flat[branches.to_bus] / flat[branches.from_bus]
        reference_va = np.angle(case.buses.voltage / flat)
        va = potential(power + weighted @ np.angle(shift[on]), given.holds_angle, reference_va)
        return vm * flat * np.exp(1j * va)

    def _flat(self) -> Complexes:
        flat = flat_voltage(self._case, self._topology, self._islands)
        return np.where(self._islands.live, flat, 1)
