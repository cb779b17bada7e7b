"""The cost of a window of states, and its minimum by Gauss-Newton.

‖v₀ − mean‖²_Λ + Σ_s ‖z_s − h(v_s)‖²_W + Σ_s ‖process noise from v_s to v_s+1‖²
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from estimator.errors import NotFinite
from estimator.fitting import kernels
from estimator.fitting.normal import DenseChain, NormalEquations, Pattern, Terms
from estimator.fitting.process import Link, Process
from estimator.fitting.readings import Metering, Network, Readings
from grid.arrays import Complexes, Floats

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


@dataclass(eq=False)
class Fit:
    states: Complexes  # one row for each scan
    cost: float
    groups: list[tuple[int, Terms]]
    prior_pull: Complexes | None


class WindowSolver:
    """Keeps the analysed pattern of each length of window."""

    def __init__(
        self, metering: Metering, process: Process | None, dense: bool, tolerance: float
    ) -> None:
        kernels.warm()
        self.metering, self._process, self._tolerance = metering, process, tolerance
        self._n, self.dense = metering.case.n_bus, dense
        self._pattern = metering.network.pattern
        self._rows = self._pattern.rows
        self._equations: dict[tuple[int, bool], NormalEquations] = {}
        self._last: NormalEquations | None = None

    def minimise(self, window: Window, start: Complexes, iterations: int = 50) -> Fit:
        """A factor is used again for as long as each step gains a tenth of the one before."""
        fit = self.evaluate(window, start)
        if not np.isfinite(fit.cost):
            raise NotFinite
        fresh, previous = True, np.inf
        for _ in range(iterations):
            if fresh:
                self.factor(window, fit)
            step, gain = self.step(fit)
            size = np.abs(step).max() / max(1, np.abs(fit.states).max())
            if size < self._tolerance or 0 <= gain < 1e-13 * fit.cost:
                fit.states = fit.states + step
                break
            better = self._descend(window, fit, step, patient=fresh)
            if better is None and fresh:
                break
            fresh = better is None or gain > 0.1 * previous or size > 0.05
            if better is not None:
                fit, previous = better, gain
        return fit

    def _descend(self, window: Window, fit: Fit, step: Complexes, patient: bool) -> Fit | None:
        enough = fit.cost * (1 + 1e-12)
        for halvings in range(20 if patient else 1):
            trial = self.evaluate(window, _moved(fit.states, step / 2**halvings))
            if trial.cost <= enough:
                return trial
            if patient and halvings < 4 and np.isfinite(trial.cost):
                # A good step can still upset very strong rows to second order. One more mends that.
                trial = self.evaluate(window, _moved(trial.states, self.step(trial)[0]))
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
        cost, pull = 0.0, None
        if isinstance(prior, DensePrior):
            offset = (prior.mean - states[0]).view(float)
            force = blas.dsymv(1.0, prior.information, offset)
            cost, pull = float(force @ offset), force.view(complex)
        elif isinstance(prior, SparsePrior):
            # In polar form, so that turning every bus alike costs nothing.
            ratio = np.divide(
                states[0], prior.mean, out=np.ones(self._n, complex), where=prior.mean != 0
            )
            columns = self._pattern.columns
            parts = (prior.slope.conj() * (-prior.mean * np.log(ratio))[columns]).real
            residual = np.bincount(self._rows, parts, len(prior.weight))
            slope = prior.slope / ratio.conj()[columns]
            groups.append((1, Terms(residual, slope, prior.weight)))
        return Fit(states, cost + sum(terms.cost for _, terms in groups), groups, pull)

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

    @property
    def last_information(self) -> Floats:
        """On the last state of the window that was factored last."""
        assert self._last is not None and isinstance(self._last.matrix, DenseChain)
        return self._last.matrix.last_information

    def _analyse(self, length: int) -> NormalEquations:
        key = length, length > 1 and self._process is not None and self._process.transition.is_full
        if key not in self._equations:
            n, nodes = self._n, length * self._n
            patterns = [Pattern(np.arange(nodes + 1), np.arange(nodes))]
            patterns += [self._pattern.shifted(s * n) for s in range(length)]
            if self._process is not None:
                patterns += [self._process.pattern.shifted(s * n) for s in range(length - 1)]
            # A long window passes through each length only while it fills.
            self._equations = {k: e for k, e in self._equations.items() if k[0] <= 3}
            self._equations[key] = NormalEquations(nodes, patterns, n if self.dense else None)
        return self._equations[key]

    def _pins(self, network: Network, states: Complexes) -> Terms:
        """Rows for the matrix alone that keep each island from turning as a whole."""
        reference = network.islands.reference[network.islands.reference >= 0]
        slope, weight = np.zeros(states.size, complex), np.zeros(states.size)
        slope[reference] = 1j * np.exp(1j * np.angle(states[0, reference]))
        weight[reference] = self.metering.pin_weight
        return Terms(weight, slope, weight)

    def _bound_terms(self, v: Complexes, bounds: Sequence[float]) -> Terms:
        magnitude = np.abs(v)
        excess = np.where(magnitude > 0, magnitude.clip(*bounds) - magnitude, 0)
        weight = (excess != 0) * _BOUND_STIFFNESS * self.metering.usual_strength
        return Terms(excess, np.exp(1j * np.angle(v)), weight)


def _moved(v: Complexes, step: Complexes) -> Complexes:
    """v + step to first order, but along arcs, so that turning buses does not stretch them."""
    arcs = np.abs(step) < 2 * np.abs(v)
    relative = np.divide(step, v, out=np.zeros_like(v), where=arcs)
    return np.where(arcs, v * (1 + relative.real) * np.exp(1j * relative.imag), v + step)
