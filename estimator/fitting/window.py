"""A window of scans, and its cost at given states v₀ … v_M:

‖v₀ − v̄‖²_Λ  +  Σₛ ‖zₛ − h(vₛ)‖²_W  +  Σₛ ‖ξₛ‖²_Q⁻¹
arrival cost    measurement terms      process terms

v̄ is the prior's mean, and ξₛ the process noise from vₛ to vₛ₊₁.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import blas

from estimator.fitting import kernels
from estimator.fitting.gain import GainFactor
from estimator.fitting.process import ProcessStep
from estimator.fitting.readings import Network, Readings
from estimator.fitting.terms import BUSES, METERS, Pattern, Terms
from grid.arrays import Complexes, Floats

_PSEUDO_MEASUREMENT_SIGMA = 0.01  # per-unit: about what an unobserved bus may move in a window


@dataclass(frozen=True, eq=False)
class DensePrior:
    """The exact arrival cost."""

    mean: Complexes
    information: Floats  # Λ, by its upper triangle


@dataclass(frozen=True, eq=False)
class SparsePrior:
    """Λ = HᵀWH, with the meters' own Jacobian at the mean and a remembered weight for each."""

    mean: Complexes
    jacobian: Complexes
    weight: Floats

    def terms(self, network: Network, v: Complexes) -> Terms:
        """Linear in log v, so that rotating every bus alike costs nothing."""
        residual, jacobian = np.zeros(len(self.weight)), np.empty_like(self.jacobian)
        kernels.log_linear(*network.pattern, self.jacobian, self.mean, v, residual, jacobian)
        return Terms(METERS, residual, jacobian, self.weight)


@dataclass(frozen=True, eq=False)
class ProcessPrior:
    """Process terms that tie the state to an earlier estimate, and allow for its error."""

    pattern: Pattern
    terms: Callable[[Complexes], Terms]
    tested: bool = True  # for jumps; if not, the fit lists it among its other terms


Prior = DensePrior | SparsePrior | ProcessPrior | None


@dataclass(frozen=True)
class VoltageBounds:
    """A stiff penalty on magnitudes outside them."""

    low: float
    high: float
    weight: float

    def terms(self, v: Complexes) -> Terms:
        magnitude = np.abs(v)
        excess = np.where(magnitude > 0, magnitude.clip(self.low, self.high) - magnitude, 0)
        return Terms(BUSES, excess, np.exp(1j * np.angle(v)), (excess != 0) * self.weight)


@dataclass(eq=False)
class Fit:
    """A window's cost, linearised at `states`."""

    states: Complexes  # one row for each scan
    measurements: list[Terms | None]  # by scan; None where it has no readings
    process: list[Terms]  # by step between scans
    others: list[Terms] = field(default_factory=list)  # a sparse prior, bounds, pseudo-measurements
    dense_prior_cost: float = 0.0
    dense_prior_gradient: Complexes | None = None
    factor: GainFactor | None = None  # the one that Gauss-Newton used last, perhaps at other states

    def __post_init__(self) -> None:
        self.terms = [*filter(None, self.measurements), *self.process, *self.others]
        self.cost = self.dense_prior_cost + sum(terms.cost for terms in self.terms)

    @property
    def newest(self) -> Terms:
        """The measurement terms of the newest scan, which must have readings."""
        assert self.measurements[-1] is not None
        return self.measurements[-1]

    @property
    def cost_before_newest(self) -> float:
        """Without the newest scan and the step to it. 0 where the prior is all that is left."""
        older = *filter(None, self.measurements[:-1]), *self.process[:-1], *self.others
        return self.dense_prior_cost + sum(terms.cost for terms in older) if self.process else 0.0


@dataclass(frozen=True, eq=False)
class Window:
    """The scans that are fitted together, the steps between them, and the prior."""

    prior: Prior  # on the first state
    scans: Sequence[Readings | None]
    steps: Sequence[ProcessStep]
    network: Network  # of the first state
    bounds: VoltageBounds | None = None
    pseudo_measurements: Complexes | None = None  # of the first state's buses; 0 leaves one free

    @classmethod
    def alone(cls, readings: Readings) -> "Window":
        return cls(None, [readings], [], readings.network)

    @property
    def newest(self) -> Readings:
        assert self.scans[-1] is not None
        return self.scans[-1]

    def ending_in(self, readings: Readings) -> "Window":
        return replace(self, scans=[*self.scans[:-1], readings])

    def linearise(self, states: Complexes) -> Fit:
        measurements = [
            scan.terms(states[s], s) if scan and scan.count else None
            for s, scan in enumerate(self.scans)
        ]
        process = [step.terms(states[s], states[s + 1], s) for s, step in enumerate(self.steps)]
        others = [] if self.bounds is None else [self.bounds.terms(states.ravel())]
        if self.pseudo_measurements is not None:
            others += [_pseudo_terms(self.pseudo_measurements, states, part) for part in (1, 1j)]
        if isinstance(self.prior, DensePrior):
            offset = (self.prior.mean - states[0]).view(float)
            gradient = blas.dsymv(1.0, self.prior.information, offset)
            cost = float(gradient @ offset)
            return Fit(states, measurements, process, others, cost, gradient.view(complex))
        if isinstance(self.prior, ProcessPrior):
            (process if self.prior.tested else others).append(self.prior.terms(states[0]))
        elif self.prior is not None:
            others.append(self.prior.terms(self.network, states[0]))
        return Fit(states, measurements, process, others)


def _pseudo_terms(values: Complexes, states: Complexes, part: complex) -> Terms:
    """On the real parts, or on the imaginary ones."""
    residual, weight = np.zeros((2, states.size))
    residual[: len(values)] = ((values - states[0]) * part.conjugate()).real
    weight[: len(values)] = (values != 0) / _PSEUDO_MEASUREMENT_SIGMA**2
    return Terms(BUSES, residual, np.full(states.size, part, complex), weight)
