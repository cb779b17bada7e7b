"""The network with its machines and loads as admittances: Y·v = i, for the sources' currents i.

A load of constant current or power draws y·v·(v₀/|v|)ⁿ, with n = 1 or 2. What that adds to y·v is
one more source, found by iteration. Below 0.7·v₀ any load is an impedance.
"""

import cmath
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Case, Topology
from grid.compiling import compiled_brief
from grid.network import bus_admittance, find_islands
from grid.powerflow import PowerFlowError
from simulator.models.machines.unit import Fields

LOAD_EXPONENTS = {"impedance": 0, "current": 1, "power": 2}
_LOW_VOLTAGE = 0.7  # of v₀; constant power would need an unbounded current near a short circuit
# The loads' iteration. Its tolerance is tight, since frequencies are differences of its results.
_TOLERANCE, _ITERATIONS = 1e-13, 500


class Network:
    """The factorised admittance matrix. `voltage` is the result of the latest `solve`."""

    def __init__(self, case: Case, machines: Fields, start: Complexes, load_model: str) -> None:
        self._case, self._machines, self.voltage = case, machines, start.copy()
        self._exponent = LOAD_EXPONENTS[load_model]
        self._initial_vm = np.where(start != 0, np.abs(start), 1.0)
        self._topology: Topology | None = None

    def connect(self, topology: Topology, loads: Complexes, faults: Complexes) -> None:
        """Factorises Y with these load and fault admittances by bus, and the running machines."""
        if topology is not self._topology:
            self._topology, self.island = topology, find_islands(self._case, topology).label
            self._branches = bus_admittance(self._case, topology).tocsc()
        running = self._machines[self._machines["running"]]
        self.live: Bools = np.isin(self.island, self.island[running["bus"]])
        shunts = loads + faults
        np.add.at(shunts, running["bus"], running["admittance"] * running["rating"])
        matrix = self._branches + sparse.diags_array(shunts)
        if not self.live.all():
            matrix = matrix * self.live + sparse.diags_array(1.0 * ~self.live)
        try:
            lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
        except RuntimeError:
            raise PowerFlowError("the network is in resonance, and has no solution") from None
        lower, upper = lu.L, lu.U
        triangles = (a for t in (lower, upper) for a in (t.indptr, t.indices, t.data))
        factors = *triangles, 1 / upper.diagonal(), lu.perm_r, lu.perm_c
        self._arguments = loads * self.live, self._initial_vm, self._exponent, *factors

    def solve(self) -> None:
        """From the machines' internal voltages, `voltage` and their terminal quantities."""
        if not _solve(self._machines, self.voltage, *self._arguments):
            raise PowerFlowError('the voltage collapses; try dynamics.load_model = "impedance"')


@compiled_brief
def _solve(
    machines: Fields,
    v: Complexes,
    loads: Complexes,
    initial_vm: Floats,
    exponent: int,
    lower_indptr: Ints,
    lower_rows: Ints,
    lower: Complexes,
    upper_indptr: Ints,
    upper_rows: Ints,
    upper: Complexes,
    inverse_pivots: Complexes,
    row_order: Ints,
    column_order: Ints,
) -> bool:
    """Solves L·U·v = i in place. False if the loads' currents do not converge."""
    n, change = len(v), math.inf
    y, axes = np.empty(n, np.complex128), np.empty(len(machines), np.complex128)
    for k, m in enumerate(machines):
        axes[k] = -1j * cmath.exp(1j * m.delta)
    for _ in range(_ITERATIONS if exponent else 1):
        y[:] = 0
        for k, m in enumerate(machines):
            y[row_order[m.bus]] += m.running * m.rating * m.admittance * m.emf * axes[k]
        for i in range(n if exponent else 0):
            share = max(abs(v[i]) / initial_vm[i], _LOW_VOLTAGE)
            y[row_order[i]] += loads[i] * v[i] * (1 - share**-exponent)
        for j in range(n):  # forward substitution
            known = y[j]
            for p in range(lower_indptr[j], lower_indptr[j + 1]):
                y[lower_rows[p]] -= lower[p] * known
            y[j] = known
        for j in range(n - 1, -1, -1):  # back substitution
            known = y[j] * inverse_pivots[j]
            for p in range(upper_indptr[j], upper_indptr[j + 1]):
                y[upper_rows[p]] -= upper[p] * known
            y[j] = known
        before, change = change, 0.0
        for i in range(n):
            step, v[i] = y[column_order[i]] - v[i], y[column_order[i]]
            change = max(change, abs(step.real) + abs(step.imag))
        # It has converged, or rounding keeps a small change from shrinking further.
        if change < _TOLERANCE or before <= change < math.sqrt(_TOLERANCE) * 0.01:
            break
    for k, m in enumerate(machines):
        terminal = v[m.bus] * axes[k].conjugate()
        m.current = m.running * m.admittance * (m.emf - terminal)
        m.vt, m.sensed = math.sqrt(terminal.real**2 + terminal.imag**2), v[m.sensed_bus]
        m.pe = terminal.real * m.current.real + terminal.imag * m.current.imag
    return not exponent or change < math.sqrt(_TOLERANCE)
