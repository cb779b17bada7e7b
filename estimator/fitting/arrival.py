"""The two halves of a Kalman filter in information form. Together they make the arrival cost.

On small grids both are exact. On large ones the information keeps the meters' own pattern: each
meter's quantity is remembered with a weight, which process noise wears down meter by meter.
"""

import numpy as np
from scipy.linalg import blas

from estimator.fitting.process import Link, Process
from estimator.fitting.readings import Network, Readings
from estimator.fitting.window import DensePrior, Prior, SparsePrior, Window, WindowSolver
from grid.arrays import Complexes, Floats
from grid.transition import advance

Belief = DensePrior | SparsePrior


def absorb(solver: WindowSolver, prior: Prior, scan: Readings, at: Complexes) -> Belief:
    """The belief after `scan`, with its meters linearised at `at`."""
    window = Window(prior, [scan], [], scan.network)
    fit = solver.evaluate(window, at[None])
    solver.factor(window, fit)
    mean = at + solver.step(fit)[0][0]
    if solver.dense:
        return DensePrior(mean, solver.last_information)
    remembered = prior.weight if isinstance(prior, SparsePrior) else 0
    return _sparse(mean, scan.network, remembered + scan.polar_weight)


def predict(
    solver: WindowSolver, process: Process, belief: Belief, link: Link, network: Network
) -> Belief:
    """The belief about the next state, which has this `network`."""
    mean = advance(link.f, belief.mean)
    if isinstance(belief, DensePrior):
        window, states = (
            Window(belief, [None, None], [link], network),
            np.array([belief.mean, mean]),
        )
        if link.switched:
            states = solver.minimise(window, states).states
        solver.factor(window, solver.evaluate(window, states))
        information = solver.last_information
        if not solver.metering.has_angles:
            information = _hold_common_angle(information, states[1], network)
        return DensePrior(states[1], information)
    if link.switched:
        return _sparse(mean, network, np.zeros(len(belief.weight)))
    # Redundant meters share their process noise. Taken one by one they would average it away.
    redundancy = max(1, np.count_nonzero(belief.weight) / (2 * len(mean)))
    growth = redundancy * link.steps * process.spread(network.pattern, belief.slope)
    return _sparse(mean, network, belief.weight / (1 + belief.weight * growth))


def first_prior(solver: WindowSolver, mean: Complexes, sigma: float) -> DensePrior | None:
    """The sparse form cannot hold it, and starts with no information."""
    return DensePrior(mean, np.eye(2 * len(mean), order="F") / sigma**2) if solver.dense else None


def _hold_common_angle(information: Floats, mean: Complexes, network: Network) -> Floats:
    """Without angle meters, an island's common angle is arbitrary: it is forgotten, then fixed.

    Left to drift, it would be the one direction in which the cost is nearly flat and yet curved.
    """
    firm = float(np.median(information.diagonal()[np.repeat(network.live, 2)]))
    for island in np.flatnonzero(network.islands.reference >= 0):
        turn = (1j * mean * (network.islands.label == island)).view(float)
        force = blas.dsymv(1.0, information, turn)
        if turn @ force > 0:
            information = blas.dsyr(-1 / (turn @ force), force, a=information, overwrite_a=1)
            information = blas.dsyr(firm / (turn @ turn), turn, a=information, overwrite_a=1)
    return information


def _sparse(mean: Complexes, network: Network, weight: Floats) -> SparsePrior:
    _, slope = network.linearise(mean, network.form, np.ones(len(weight), complex))
    return SparsePrior(mean, slope, weight)
