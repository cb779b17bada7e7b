"""The kept factors of A + λᵢB, with all that follows from their selected inverses."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from estimator.error_bars import polar_variances
from estimator.fitting import kernels
from estimator.fitting.gain import GainFactor, GainPattern
from estimator.fitting.readings import Network, Readings
from estimator.fitting.terms import METERS, PROCESS, Terms
from estimator.learning.models import unit
from estimator.learning.timing import Cadence
from grid.arrays import Complexes, Floats, Ints

# λ·q². A mode's gain is about 0.01 at r·q² = 1e-4 and 0.98 at 50. Poles a factor of 19 apart fit it
# to a few percent. The first pole stands for λ = 0, and only holds unobservable modes.
POLES = np.array([1e-7, 3e-4, 6e-3, 0.11, 2.1, 40])
_LINEAR_ANGLE = 0.03  # radians; g is taken as linear over an angle with a smaller σ
STATIC = np.eye(len(POLES))[0]  # the coefficients of a gain of 1: the scan alone
INFORMATION = np.logspace(-10, 18, 113)  # the values of r at which functions of it are held


@dataclass(frozen=True, eq=False)
class Linearisation:
    """All that a bank is made from."""

    pattern: GainPattern
    voltage: Complexes
    network: Network
    phasor_islands: Ints
    meters: Terms  # with the weights that a step brings on average
    inputs: Terms  # with the weight 1/size², or 0 for a dead row
    sizes: Floats
    cadence: Cadence
    step: float  # the q that the poles are placed for


@dataclass(frozen=True, eq=False)
class FactorBank:
    """One factor for each pole, all at the same linearisation."""

    at: Linearisation
    poles: Floats
    factors: list[GainFactor]
    input_variances: Floats  # by pole and row: the diagonal of J·(A + λB)⁻¹·Jᵀ
    polar_variances: Floats  # by pole, then magnitudes and angles by bus

    @property
    def least_step(self) -> float:
        """Below this q/√ρ, the gains still change beyond the last pole, and cannot be fitted."""
        return sqrt(3 / self.poles[-1])

    @cached_property
    def root_weight(self) -> Floats:
        """What whitens a row of u: 1/size, or 0."""
        return np.sqrt(self.at.inputs.weight)

    @cached_property
    def _whitened_jacobian(self) -> Complexes:
        return self.at.inputs.jacobian * self.root_weight[self.at.pattern.patterns[PROCESS].rows]

    @cached_property
    def basis(self) -> Floats:
        """r / (r + λ), by r and pole."""
        return INFORMATION[:, None] / (INFORMATION[:, None] + self.poles)

    @cached_property
    def in_range(self) -> slice:
        """The values of r that are fitted. Beyond them a mode is all noise, or has none."""
        return slice(*INFORMATION.searchsorted([self.poles[0] / 10, self.poles[-1] * 1e3]))

    @cached_property
    def diagonals(self) -> Floats:
        """By pole and row of u: the diagonal of r / (r + λ) as a matrix."""
        return ((self.root_weight > 0) - self.poles[:, None] * self.input_variances).clip(min=0)

    @cached_property
    def curvature_margin(self) -> Floats:
        """By row, on the meters' noise: g is not linear over an angle that is much in doubt."""
        return 1 + np.repeat(self.polar_variances[0, 1], 2) / _LINEAR_ANGLE**2

    @cached_property
    def total_variances(self) -> Floats:
        """By pole."""
        return self.polar_variances.sum(axis=(1, 2))

    @cached_property
    def density(self) -> Floats:
        """How many modes lie at each r: the smoothest count that gives the traces at the poles."""
        basis, density = self.basis[self.in_range], np.zeros(len(INFORMATION))
        rows = np.vstack([basis.T, 1e-3 * np.eye(len(basis))])
        traces = np.concatenate([self.diagonals.sum(axis=1), np.zeros(len(basis))])
        density[self.in_range] = nnls(rows, traces, maxiter=100 * len(basis))[0]
        return density

    def fit(self, functions: Floats, weight: Floats, basis: Floats | None = None) -> Floats:
        """The coefficients cᵢ of each function of r, by weighted least squares."""
        basis = self.basis if basis is None else basis
        basis = basis[self.in_range] * weight[self.in_range, None]
        wanted = (functions * weight)[..., self.in_range] @ basis
        return lapack.dposv(basis.T @ basis, wanted.T)[1].T

    def frame(self, v: Complexes) -> Complexes:
        """By bus: the rotation from the bank's voltages to these."""
        return unit(v * self.at.voltage.conj())

    def meter_gradient(self, weighted_residual: Floats) -> Complexes:
        """Hᵀ·W·r, with the bank's own H."""
        gradient, at = np.zeros(len(self.at.voltage), complex), self.at
        kernels.add_gradient(
            *at.pattern.patterns[METERS], at.meters.jacobian, weighted_residual, gradient
        )
        return gradient

    def gap_gradient(self, readings: Readings, step: Complexes) -> Complexes:
        """What HᵀW·r gains if the readings that are lacking count as read a `step` further on."""
        at, change = self.at, np.empty(len(readings.weight))
        kernels.multiply(*at.pattern.patterns[METERS], at.meters.jacobian, step, change)
        lacking = np.maximum(at.meters.weight - readings.weight / self.interval_of(readings), 0)
        return self.meter_gradient(lacking * change)

    def respond(
        self, innovation: Floats, gradient: Complexes | int = 0
    ) -> tuple[Complexes, Floats]:
        """By pole: ξ = (A + λB)⁻¹·(gradient − λ·Jᵀν), and y = ν + J·ξ.

        ν is the whitened change of u up to some state, and `gradient` is HᵀW·r there. Then ξ leads
        from that state to the minimum of ‖z − h(v)‖²_W + λ‖change of u‖², and y is r / (r + λ)
        times the change that the scan alone shows.
        """
        pattern, jacobian = self.at.pattern.patterns[PROCESS], self._whitened_jacobian
        innovation_gradient = np.zeros(len(self.at.voltage), complex)
        kernels.add_gradient(*pattern, jacobian, innovation, innovation_gradient)
        steps = np.empty((len(self.poles), len(innovation_gradient)), complex)
        changes = np.empty((len(self.poles), len(innovation)))
        for pole, factor, step, change in zip(
            self.poles, self.factors, steps, changes, strict=True
        ):
            step[:] = factor.solve(gradient - pole * innovation_gradient)
            kernels.multiply(*pattern, jacobian, step, change)
        changes += innovation
        return steps, changes

    def interval_of(self, readings: Readings) -> float:
        """How many average steps' information the scan stands for."""
        cadence = self.at.cadence
        return (
            cadence.interval
            if cadence.interval > 1 and readings.weight[cadence.slow].any()
            else 1.0
        )

    def coverage(self, readings: Readings) -> float:
        """The share that is there of the information that such a scan usually has."""
        cadence, interval = self.at.cadence, self.interval_of(readings)
        usual = self.at.meters.weight * np.where(cadence.slow, interval * (interval > 1), 1)
        due = usual > 0
        return float(np.minimum(readings.weight[due] / usual[due], 1).mean()) if due.any() else 1.0

    def covers(self, readings: Readings) -> bool:
        """Whether no reading weighs so much more than expected that a step could overshoot."""
        return bool(
            (readings.weight <= 4 * self.interval_of(readings) * self.at.meters.weight).all()
        )


def build(at: Linearisation) -> Generator[None, None, FactorBank]:
    """Yields between poles, so that the work can be spread over scans."""
    poles, factors, of_inputs, of_buses = POLES / at.step**2, list[GainFactor](), [], []
    for pole in poles:
        if factors:
            yield
        inputs = Terms(PROCESS, at.inputs.residual, at.inputs.jacobian, pole * at.inputs.weight)
        factor = at.pattern.factor([at.meters, inputs])
        of_inputs.append(factor.fitted_variances(inputs) * at.inputs.weight)
        of_buses.append(polar_variances(factor, at.voltage, at.network, at.phasor_islands))
        factors.append(GainFactor(factor.pattern, factor.triangular))  # without its inverse
    return FactorBank(at, poles, factors, np.array(of_inputs), np.array(of_buses))
