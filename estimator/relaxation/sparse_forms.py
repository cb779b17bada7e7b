"""Two forms of the relaxation that hold nothing N×N."""

import numpy as np
import qdldl
from scipy import sparse

from estimator.fitting import kernels
from estimator.fitting.gain import GainPattern
from estimator.fitting.readings import Network
from estimator.fitting.terms import METERS, Pattern, Terms
from estimator.relaxation.lifting import ROOT2, Lifted
from grid.arrays import Complexes, Floats
from grid.flat import synchronise


def spectral(problem: Lifted, network: Network) -> Complexes:
    """The entries of V on the network's pattern by linear least squares, then one eigenvector.

    It is exact where P and Q flows span the grid. Entries that no reading fixes lean towards a
    grid without load, and count for little.
    """
    entries, operator = problem.operator
    weight, weak = _compressed(problem.weight, operator.power(2).sum(axis=1), 1e5)
    prior_weight = 1e-5 * weak
    identity = sparse.eye_array(len(entries))
    gain = operator.T @ sparse.diags_array(weight) @ operator + prior_weight * identity
    factors = qdldl.Solver(sparse.csc_matrix(gain))
    flat = problem.bordered(network.flat)
    unloaded = ROOT2 * flat[entries.i] * flat[entries.j].conj()
    lean = factors.solve(
        prior_weight * np.concatenate([np.abs(flat), unloaded.real, unloaded.imag])
    )
    x = factors.solve(operator.T @ (weight * problem.z)) + lean
    probe = np.random.default_rng(0).standard_normal(len(entries))
    loose = np.abs(entries.upper(factors.solve(prior_weight * probe))) > 0.01
    links = np.exp(1j * np.angle(entries.upper(x))) * np.where(loose, 1e-4, 1)
    anchor = np.zeros(problem.size)
    anchor[network.islands.reference[network.islands.reference >= 0]] = 1
    anchor[problem.n_bus :] = 1
    phase = synchronise(
        sparse.coo_array((links, (entries.i, entries.j)), (problem.size,) * 2), anchor
    )
    return problem.voltage(np.sqrt(x[: problem.size].clip(min=0.01)) * phase)


def low_rank(
    problem: Lifted, network: Network, rank: int, iterations: int, rng: np.random.Generator
) -> tuple[Complexes, float]:
    """V = X·Xᴴ with a few columns. Returns v, and the eigenvalue ratio at the full rank.

    The spare columns let angles pass each other, which a rank-one search cannot do. They are then
    given up one at a time, since cutting them all at once can tear the solution.
    """
    x = 0.2 * rng.standard_normal((problem.size, 2 * rank)).view(complex)
    x[:, 0] += problem.bordered(network.flat)
    ratios = []
    while x.shape[1] > 1:
        x = _fit_columns(problem, x, iterations)
        left, singular, _ = np.linalg.svd(x, full_matrices=False)
        ratios.append(float(singular[1] / singular[0]) ** 2)
        kept = (left * singular)[:, :-1]
        stretch = np.linalg.norm(x, axis=1) / np.linalg.norm(kept, axis=1).clip(min=1e-12)
        x = kept * stretch[:, None]  # which keeps V's diagonal
    return problem.voltage(x[:, 0]), ratios[0]


def _fit_columns(problem: Lifted, x: Complexes, iterations: int) -> Complexes:
    """Levenberg-Marquardt."""
    (indptr, columns), rank = problem.pattern, x.shape[1]
    gain = np.bincount(problem.pattern.rows, np.abs(problem.b) ** 2)
    weight, _ = _compressed(problem.weight, gain, 1e2)
    wide = Pattern(rank * indptr, (rank * columns[:, None] + np.arange(rank)).ravel())
    pattern = GainPattern(rank * problem.size, {METERS: wide})
    form, rotation = np.zeros(len(weight), np.int64), np.ones(len(weight), complex)

    def terms(x: Complexes) -> Terms:
        value, jacobian = np.empty((rank, len(weight))), np.empty((rank, len(columns)), complex)
        for k, column in enumerate(np.ascontiguousarray(x.T)):
            kernels.linearise(
                indptr, columns, problem.a, problem.b, form, rotation, column, value[k], jacobian[k]
            )
        return Terms(METERS, problem.z - value.sum(axis=0), jacobian.T.ravel(), weight)

    now, damping, history = terms(x), 1e-3, []
    for _ in range(iterations):
        factor = pattern.factor([now], damping=damping)
        moved, trial = x, now
        for _ in range(3):  # further steps with the same factor follow the curve of the valley
            moved = moved + factor.solve(pattern.gradient([trial])).reshape(x.shape)
            trial = terms(moved)
        if trial.cost < now.cost:
            x, now, damping = moved, trial, damping / 4
        else:
            damping *= 5
        history.append(now.cost)
        if len(history) > 12 and history[-12] < 1.01 * now.cost:
            break
    return x


def _compressed(weight: Floats, gain: Floats, spread: float) -> tuple[Floats, float]:
    """Weights under which no row is more than `spread` times a weak one, and that one's strength.

    A start needs the right basin, not the best weights, and this keeps its matrices well scaled.
    """
    strength = weight * gain
    used = strength > 0
    weak = float(np.quantile(strength[used], 0.05)) if used.any() else 1.0
    return used * strength.clip(weak, spread * weak) / np.where(used, gain, 1), weak
