"""Standard deviations of magnitudes and angles, from the covariance P = G⁻¹ of a state.

In an island without angle readings, angles are published against the reference bus r, so their
variance is Pᵢᵢ − 2Pᵢᵣ + Pᵣᵣ.
"""

import numpy as np

from estimator.estimate import ErrorBars
from estimator.fitting.gain import GainFactor
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Network
from estimator.fitting.terms import BUSES, Terms
from estimator.fitting.window import Window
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
    variances = np.array([factor.fitted_variances(terms)[-n:] for terms in (magnitudes, angles)])
    islands = network.islands
    if (relative := islands.live & ~np.isin(islands.label, phasor_islands)).any():
        reference = islands.reference[islands.label]
        is_reference = np.concatenate([padding, relative & (reference == np.arange(n))])
        shared = factor.fitted_covariance(angles, is_reference)[-n:]
        variances[1] += relative * (shared[reference] - 2 * shared)
        variances[1, reference[relative]] = 0
    return np.maximum(variances, 0)


def of_window(
    solver: WindowSolver,
    window: Window,
    states: Complexes,
    phasor_islands: Ints,
    angle_variance: Floats | float = 0.0,
) -> ErrorBars:
    """Of the window's newest state. `angle_variance` is that of a separately tracked rotation."""

    def variances() -> Floats:
        network = window.scans[-1].network if window.scans[-1] else window.network
        factor = solver.factor(window, window.linearise(states))
        found = polar_variances(factor, states[-1], network, phasor_islands)
        found[1] += angle_variance
        return found

    return ErrorBars(variances)


def with_lasting_errors(filtered: ErrorBars, alone: ErrorBars, share: float) -> ErrorBars:
    """Averaging scans does not shrink the `share` of the readings' variance that lasts.

    So P = (1 − share)·P_filtered + share·P_alone, where the last is of the newest scan by itself.
    """

    def variances() -> Floats:
        of_filter = filtered.sigmas**2
        return np.fmax(of_filter, (1 - share) * of_filter + share * alone.sigmas**2)

    return ErrorBars(variances)


def _jacobians(v: Complexes) -> tuple[Complexes, Complexes]:
    """Of |v| and of arg v. They are 0 at a dead bus."""
    size = np.where(v == 0, 1, np.abs(v))
    return v / size, 1j * v / size**2
