"""Standard deviations of magnitudes and angles, from the covariance P = G⁻¹ of a state.

In an island without angle readings, angles are published against the reference bus r, so their
variance is Pᵢᵢ − 2Pᵢᵣ + Pᵣᵣ.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from estimator.fitting.gain import GainFactor
from estimator.fitting.readings import Network
from estimator.fitting.terms import BUSES, Terms
from grid.arrays import Complexes, Floats, Ints


def polar_variances(
    factor: GainFactor, v: Complexes, network: Network, phasor_islands: Ints
) -> Floats:
    """Two rows by bus, for magnitudes and for angles, of the last state that `factor` covers."""
    n, padding = len(v), np.zeros(factor.pattern.nodes - len(v))

    def rows(jacobian: Complexes) -> Terms:
        zeros = np.zeros(factor.pattern.nodes)
        return Terms(BUSES, zeros, np.concatenate([padding, jacobian]), zeros)

    magnitudes, angles = map(rows, _jacobians(v))
    return _against_reference(
        np.array([factor.fitted_variances(own)[-n:] for own in (magnitudes, angles)]),
        lambda buses: factor.fitted_covariance(angles, np.concatenate([padding, buses]))[-n:],
        network,
        phasor_islands,
    )


def dense_polar_variances(
    information: Floats, v: Complexes, network: Network, phasor_islands: Ints
) -> Floats:
    """The same from P⁻¹, given by its upper triangle."""
    upper = np.triu(lapack.dpotri(lapack.dpotrf(information)[0])[0])
    blocks = (upper + np.triu(upper, 1).T).reshape(len(v), 2, len(v), 2)
    magnitudes, angles = (
        np.einsum("ia,iajb,jb->ij", rows, blocks, rows)
        for rows in (jacobian.view(float).reshape(-1, 2) for jacobian in _jacobians(v))
    )
    variances = np.array([magnitudes.diagonal(), angles.diagonal()])
    return _against_reference(variances, angles.dot, network, phasor_islands)


def _jacobians(v: Complexes) -> tuple[Complexes, Complexes]:
    """Of |v| and of arg v. They are 0 at a dead bus."""
    size = np.where(v == 0, 1, np.abs(v))
    return v / size, 1j * v / size**2


def _against_reference(
    variances: Floats,
    angle_covariance: Callable[[Floats], Floats],
    network: Network,
    phasor_islands: Ints,
) -> Floats:
    islands = network.islands
    relative = islands.live & ~np.isin(islands.label, phasor_islands)
    if relative.any():
        reference = islands.reference[islands.label]
        shared = angle_covariance(1.0 * (relative & (reference == np.arange(len(reference)))))
        variances[1] += relative * (shared[reference] - 2 * shared)
        variances[1, reference[relative]] = 0
    return variances.clip(min=0)
