"""∂h/∂θ: how each reading follows the logarithm of each branch parameter.

A meter's current I is a sum over branch ends, and dh = Re(conj(c)·dI) for a c of that meter's own.
With y = 1/(r + jx), the complex ratio a and u = v_from/a, the currents into a branch are

    I_from = (y·(u − v_to) + u·jb/2) / conj(a),    I_to = y·(v_to − u) + v_to·jb/2.
"""

import numpy as np
from scipy import sparse

from estimator.fitting import kernels
from estimator.fitting.readings import Network, Readings
from grid.arrays import Complexes, Floats, Ints
from grid.equations import MeterModel
from grid.meters import VOLTAGE_KINDS
from grid.network import branch_admittances, conducting


def metered_ends(model: MeterModel) -> tuple[Ints, Ints, Ints]:
    """For each branch end within a meter's current: the meter, the branch, and 1 for a to end."""
    case, of_current = model.case, ~np.isin(model.kind, VOLTAGE_KINDS)
    ends = np.concatenate([case.branches.from_bus, case.branches.to_bus])
    at_bus = sparse.csr_array(
        (np.ones(len(ends)), (ends, np.arange(len(ends)))), (case.n_bus, len(ends))
    )
    injections = np.flatnonzero(of_current & (model.branch < 0))
    rows, columns = at_bus[model.bus[injections]].nonzero()
    flows = np.flatnonzero(of_current & (model.branch >= 0))
    to_end = np.array([model.meters[i].end == "to" for i in flows.tolist()], np.int64)
    return (
        np.concatenate([injections[rows], flows]),
        np.concatenate([columns % case.n_branch, model.branch[flows]]),
        np.concatenate([columns // case.n_branch, to_end]),
    )


def parameter_jacobian(
    network: Network, readings: Readings, v: Complexes, ends: tuple[Ints, Ints, Ints]
) -> Floats:
    """By each of `metered_ends`, and then by parameter."""
    model, form = network.model, readings.form
    av, bv = model.a @ v, model.b @ v
    inverse = np.divide(1, bv.conj(), out=np.zeros_like(bv), where=np.abs(bv) > 1e-12)
    c = np.select(
        [form == kernels.QUADRATIC, form == kernels.LINEAR, form == kernels.MAGNITUDE],
        [av, readings.rotation.conj(), np.abs(bv) * inverse],
        1j * inverse,
    )
    meter, branch, end = ends
    return (c[meter, None].conj() * _current_derivatives(model, v)[end, :, branch]).real


def _current_derivatives(model: MeterModel, v: Complexes) -> Complexes:
    """By end, parameter and branch."""
    branches, on = model.case.branches, conducting(model.case, model.topology)
    ratio = model.topology.tap * branches.tap_factor * np.exp(1j * branches.shift)
    near, far = v[branches.from_bus], v[branches.to_bus]
    series = on * (far - near / ratio) / branches.impedance**2  # ∂(y·(u − v_to))/∂(r + jx)
    r, x = series * branches.impedance.real, 1j * series * branches.impedance.imag
    b = on * 0.5j * branches.charging.imag
    y = branch_admittances(model.case, model.topology)
    tap_from = -2 * (y.ff - on * branches.from_shunt) * near - y.ft * far
    at_from = (
        *(part / ratio.conj() for part in (r, x, b * near / ratio)),
        tap_from * branches.transformer,
    )
    return np.array([at_from, (-r, -x, b * far, -y.tf * near * branches.transformer)])
