"""The two halves of a Kalman filter in information form. Together they make the arrival cost.

    measurement update   Λ⁺ = Λ + HᵀWH              v⁺ = v̂ + (Λ⁺)⁻¹·(HᵀW·r + Λ·(v̄ − v̂))
    time update          Λ ← (F·(Λ⁺)⁻¹·Fᵀ + Q)⁻¹    v̄ ← F·v⁺

v̄ is the prior's mean, and H and r are taken at v̂. On small grids both updates are exact. On large
ones Λ has the form HᵀWH, with a remembered weight w for each meter. A time update reduces that to
w / (1 + w·d·s²), where s² is the variance that Q adds to the meter's value and d the redundancy.
"""

import numpy as np
from scipy.linalg import blas

from estimator.fitting.closing import with_ends_joined
from estimator.fitting.gauss_newton import WindowSolver, newton_step
from estimator.fitting.process import Process, ProcessStep
from estimator.fitting.readings import Network, Readings
from estimator.fitting.window import DensePrior, Prior, SparsePrior, Window
from grid.arrays import Complexes, Floats
from grid.transition import advance

Posterior = DensePrior | SparsePrior


def measurement_update(
    solver: WindowSolver, prior: Prior, scan: Readings, at: Complexes
) -> Posterior:
    """With the meters linearised at `at`, which is v̂."""
    window = Window(prior, [scan], [], scan.network)
    fit = window.linearise(at[None])
    factor = solver.factor(window, fit)
    mean = at + newton_step(factor, fit)[0][0]
    if solver.dense:
        return DensePrior(mean, factor.last_information)
    remembered = prior.weight if isinstance(prior, SparsePrior) else 0
    return _sparse(mean, scan.network, remembered + scan.polar_weight)


def time_update(
    solver: WindowSolver,
    process: Process,
    posterior: Posterior,
    step: ProcessStep,
    network: Network,
    closing: bool = False,
) -> Posterior:
    """The prior of the next state, which has this `network`. `closing` is if a switch closes."""
    mean = advance(step.f, posterior.mean)
    if closing:
        mean = with_ends_joined(mean, network)
    if isinstance(posterior, DensePrior):
        window = Window(posterior, [None, None], [step], network)
        states = np.array([posterior.mean, mean])
        if step.switched:
            states = solver.minimise(window, states).states
        information = solver.factor(window, window.linearise(states)).last_information
        if not solver.metering.has_angles:
            information = _fix_common_angle(information, states[1], network)
        return DensePrior(states[1], information)
    if step.switched:
        return _sparse(mean, network, np.zeros(len(posterior.weight)))
    # Redundant meters share their process noise. Taken one by one they would average it away.
    redundancy = max(1, np.count_nonzero(posterior.weight) / (2 * len(mean)))
    variance = process.variance_of(network.pattern, posterior.jacobian, posterior.mean)
    growth = redundancy * step.span * variance
    return _sparse(mean, network, posterior.weight / (1 + posterior.weight * growth))


def first_prior(solver: WindowSolver, mean: Complexes, sigma: float) -> DensePrior | None:
    """N(mean, σ²·I). The sparse form cannot hold that, and starts with no information."""
    return DensePrior(mean, np.eye(2 * len(mean), order="F") / sigma**2) if solver.dense else None


def _fix_common_angle(information: Floats, mean: Complexes, network: Network) -> Floats:
    """Without angle meters, an island's common angle is arbitrary: it is forgotten, then fixed.

    Left to drift, it would be the one direction in which the cost is nearly flat and yet curved.
    """
    firm = float(np.median(information.diagonal()[np.repeat(network.live, 2)]))
    for island in np.flatnonzero(network.islands.reference >= 0):
        rotation = (1j * mean * (network.islands.label == island)).view(float)
        known = blas.dsymv(1.0, information, rotation)
        if rotation @ known > 0:
            information = blas.dsyr(-1 / (rotation @ known), known, a=information, overwrite_a=1)
            fixed = firm / (rotation @ rotation)
            information = blas.dsyr(fixed, rotation, a=information, overwrite_a=1)
    return information


def _sparse(mean: Complexes, network: Network, weight: Floats) -> SparsePrior:
    return SparsePrior(mean, network.linearise(mean)[1], weight)
