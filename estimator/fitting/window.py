"""The cost of a window of states, and its minimum by Gauss-Newton.

‖v₀ − mean‖²_Λ + Σ_s ‖z_s − h(v_s)‖²_W + Σ_s ‖process noise from v_s to v_s+1‖²
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from estimator.errors import NotFinite
from estimator.fitting import kernels
from estimator.fitting.matrices import DenseChain
from estimator.fitting.normal import Groups, NormalEquations, Pattern, Terms
from estimator.fitting.process import Link, Process
from estimator.fitting.readings import Metering, Network, Readings
from grid.arrays import Complexes, Floats

_REST_WINDOWS = 10
_NEGLIGIBLE = 1e-7  # of the cost, since a fit's residuals are those before its last step
_TETHER_SIGMA = 0.01
_BOUND_STIFFNESS = 1e6  # times the weight of a voltage reading


@dataclass(frozen=True, eq=False)
class DensePrior:
    mean: Complexes
    information: Floats  # its upper triangle


@dataclass(frozen=True, eq=False)
class SparsePrior:
    """Information JᵀWJ, with the meters' own J at the mean and a remembered weight for each."""

    mean: Complexes
    slope: Complexes
    weight: Floats


Prior = DensePrior | SparsePrior | None


@dataclass(frozen=True, eq=False)
class Window:
    prior: Prior  # on the first state
    scans: Sequence[Readings | None]
    links: Sequence[Link]
    network: Network  # of the first state
    vm_bounds: Sequence[float] | None = None
    tether: Complexes | None = None  # where to hold buses of the first state; 0 leaves one free

    @classmethod
    def alone(cls, readings: Readings) -> "Window":
        return cls(None, [readings], [], readings.network)

    @property
    def newest(self) -> Readings:
        assert self.scans[-1] is not None
        return self.scans[-1]

    def ending_in(self, readings: Readings) -> "Window":
        return replace(self, scans=[*self.scans[:-1], readings])


@dataclass(eq=False)
class Fit:
    states: Complexes  # one row for each scan
    cost: float
    groups: list[tuple[int, Terms]]
    prior_cost: float  # of a dense prior, as is the pull
    prior_pull: Complexes | None

    def group(self, index: int) -> Terms:
        return next(terms for own, terms in self.groups if own == index)

    @property
    def newest(self) -> Terms:
        """The rows of the newest scan, which must have readings."""
        return self.group(len(self.states))

    @property
    def cost_before_newest(self) -> float:
        """Without the newest scan and the link to it. 0 where the prior is all that is left."""
        length = len(self.states)
        older = (
            terms.cost for index, terms in self.groups if index not in (length, 2 * length - 1)
        )
        return self.prior_cost + sum(older) if length > 1 else 0.0


class WindowSolver:
    """Keeps the analysed pattern of each length of window."""

    def __init__(
        self, metering: Metering, process: Process | None, dense: bool, tolerance: float
    ) -> None:
        kernels.warm()
        self.metering, self.process, self._tolerance = metering, process, tolerance
        self._n, self.dense = metering.case.n_bus, dense
        self._pattern = metering.network.pattern
        self._equations: dict[tuple[int, bool], NormalEquations] = {}
        self._last: NormalEquations | None = None
        self._rest = 0

    def minimise(self, window: Window, start: Complexes | Fit, iterations: int = 50) -> Fit:
        """A factor is used again for as long as each step gains a tenth of the one before."""
        fit = start if isinstance(start, Fit) else self.evaluate(window, start)
        if not np.isfinite(fit.cost):
            raise NotFinite
        kept = self._keeps_factor(fit)
        if self._rest > 0 and window.prior is not None and window.links and fit is start:
            fit = self._nudged(window, fit)
        fresh, previous, last_size = not kept, np.inf, 0.0
        for _ in range(iterations):
            if fresh:
                self._rest = _REST_WINDOWS if kept else self._rest
                self.factor(window, fit)
            step, gain = self.step(fit)
            size = np.abs(step).max() / max(1, np.abs(fit.states).max())
            # If steps go on shrinking as they have, the next one would be within the tolerance.
            last = 10 * size**2 < self._tolerance * last_size and 0 <= gain < _NEGLIGIBLE * fit.cost
            if last or size < self._tolerance or 0 <= gain < 1e-13 * fit.cost:
                return replace(fit, states=fit.states + step)
            better = self._descend(window, fit, step, patient=fresh)
            if better is None and fresh:
                break
            fresh = better is None or gain > 0.1 * previous or size > 0.05
            if better is not None:
                fit, previous, last_size = better, gain, size
        return fit

    def _keeps_factor(self, fit: Fit) -> bool:
        """A sparse window starts with the last one's factor if its weights are much the same.

        When that does not see a window through, the next few do not try.
        """
        self._rest -= 1
        if self.dense or len(fit.states) == 1 or self._rest > 0:
            return False
        equations = self._analyse(len(fit.states))
        if kept := equations.weighs_like(fit.groups):
            self._last = equations
        return kept

    def _nudged(self, window: Window, fit: Fit) -> Fit:
        """Moves the newest state towards its own readings, which often spares the window a factor.

        The step uses the factor of one scan that the arrival cost has just left behind.
        """
        self._last, newest = self._analyse(1), fit.states[-1:]
        step, _ = self.step(self.evaluate(Window.alone(window.newest), newest))
        trial = self.evaluate(window, np.vstack([fit.states[:-1], moved(newest, step)]))
        return trial if trial.cost < fit.cost else fit

    def _descend(self, window: Window, fit: Fit, step: Complexes, patient: bool) -> Fit | None:
        enough = fit.cost * (1 + 1e-12)
        for halvings in range(20 if patient else 1):
            trial = self.evaluate(window, moved(fit.states, step / 2**halvings))
            if trial.cost <= enough:
                return trial
            if patient and halvings < 4 and np.isfinite(trial.cost):
                # A good step can still upset very strong rows to second order. One more mends that.
                trial = self.evaluate(window, moved(trial.states, self.step(trial)[0]))
                if trial.cost < fit.cost:
                    return trial
        return None

    def evaluate(self, window: Window, states: Complexes) -> Fit:
        """Groups refer to the patterns in the order that `_analyse` lists them."""
        length, prior = len(states), window.prior
        groups = [(1 + s, r.terms(states[s])) for s, r in enumerate(window.scans) if r and r.count]
        for s, link in enumerate(window.links):
            groups.append((1 + length + s, link.terms(states[s], states[s + 1])))
        if window.vm_bounds is not None:
            groups.append((0, self._bound_terms(states.ravel(), window.vm_bounds)))
        if window.tether is not None:
            groups += [(0, _tether_terms(window.tether, states, part)) for part in (1, 1j)]
        cost, pull = 0.0, None
        if isinstance(prior, DensePrior):
            offset = (prior.mean - states[0]).view(float)
            force = blas.dsymv(1.0, prior.information, offset)
            cost, pull = float(force @ offset), force.view(complex)
        elif isinstance(prior, SparsePrior):
            groups.append((1, self._prior_terms(prior, states[0])))
        return Fit(states, cost + sum(terms.cost for _, terms in groups), groups, cost, pull)

    def factor(self, window: Window, fit: Fit) -> None:
        self._last = self._analyse(len(fit.states))
        if isinstance(window.prior, DensePrior):
            self._last.factor(fit.groups, window.prior.information)
        else:
            self._last.factor([*fit.groups, (0, self._pins(window.network, fit.states))])

    def step(self, fit: Fit) -> tuple[Complexes, float]:
        """The step by the latest factor, and the fall in cost that it promises."""
        assert self._last is not None
        pull = self._last.pull(fit.groups)
        if fit.prior_pull is not None:
            pull[: self._n] += fit.prior_pull
        step = self._last.solve(pull)
        return step.reshape(fit.states.shape), float(step.view(float) @ pull.view(float))

    def variances(self, groups: Groups) -> list[Floats]:
        """Of these rows' fitted values, by the latest factor."""
        assert self._last is not None
        return self._last.variances(groups)

    def response(self, index: int, slope: Complexes, force: Floats) -> Floats:
        """How a group's fitted values move under a force on its rows: J·(JᵀWJ)⁻¹·Jᵀ·force."""
        assert self._last is not None
        return self._last.response(index, slope, force)

    @property
    def last_information(self) -> Floats:
        """On the last state of the window that was factored last."""
        assert self._last is not None and isinstance(self._last.matrix, DenseChain)
        return self._last.matrix.last_information

    def _analyse(self, length: int) -> NormalEquations:
        key = length, length > 1 and self.process is not None and self.process.transition.is_full
        if key not in self._equations:
            n, nodes = self._n, length * self._n
            patterns = [Pattern(np.arange(nodes + 1), np.arange(nodes))]
            patterns += [self._pattern.shifted(s * n) for s in range(length)]
            if self.process is not None:
                patterns += [self.process.pattern.shifted(s * n) for s in range(length - 1)]
            # A long window passes through each length only while it fills.
            self._equations = {k: e for k, e in self._equations.items() if k[0] <= 3}
            self._equations[key] = NormalEquations(nodes, patterns, n if self.dense else None)
        return self._equations[key]

    def _prior_terms(self, prior: SparsePrior, v: Complexes) -> Terms:
        """Linear in log v, so that turning every bus alike costs nothing."""
        residual, slope = np.zeros(len(prior.weight)), np.empty_like(prior.slope)
        kernels.carry(*self._pattern, prior.slope, prior.mean, v, residual, slope)
        return Terms(residual, slope, prior.weight)

    def _pins(self, network: Network, states: Complexes) -> Terms:
        """Rows for the matrix alone that keep each island from turning as a whole."""
        reference = network.islands.reference[network.islands.reference >= 0]
        slope, weight = np.zeros(states.size, complex), np.zeros(states.size)
        slope[reference] = 1j * np.exp(1j * np.angle(states[0, reference]))
        weight[reference] = self.metering.pin_weight
        return Terms(weight, slope, weight)

    def _bound_terms(self, v: Complexes, bounds: Sequence[float]) -> Terms:
        magnitude = np.abs(v)
        excess = np.where(magnitude > 0, magnitude.clip(bounds[0], bounds[1]) - magnitude, 0)
        weight = (excess != 0) * _BOUND_STIFFNESS * self.metering.usual_strength
        return Terms(excess, np.exp(1j * np.angle(v)), weight)


def _tether_terms(tether: Complexes, states: Complexes, part: complex) -> Terms:
    residual, weight = np.zeros((2, states.size))
    residual[: len(tether)] = ((tether - states[0]) * part.conjugate()).real
    weight[: len(tether)] = (tether != 0) / _TETHER_SIGMA**2
    return Terms(residual, np.full(states.size, part, complex), weight)


def moved(v: Complexes, step: Complexes) -> Complexes:
    """v + step to first order, but along arcs, so that turning buses does not stretch them."""
    result = np.empty_like(v)
    kernels.move(v.ravel(), step.ravel(), result.ravel())
    return result
