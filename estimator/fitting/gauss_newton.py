"""The minimum of a window's cost: v ← v + G⁻¹·HᵀW·r, halved until the cost falls."""

from dataclasses import replace

import numpy as np

from estimator.errors import NotFinite
from estimator.fitting import kernels, ldl
from estimator.fitting.gain import GainFactor, GainPattern
from estimator.fitting.process import Process
from estimator.fitting.readings import Metering, Network
from estimator.fitting.terms import BUSES, METERS, PROCESS, Pattern, Place, Terms
from estimator.fitting.window import DensePrior, Fit, ProcessPrior, Window
from grid.arrays import Bools, Complexes

_NEGLIGIBLE_FALL = 1e-7  # of the cost, since a fit's residuals are those before its last step
# A factor serves for as long as each step is this short, and lowers the cost by at most this
# share of what the one before did.
_SHORT_STEP, _CONVERGENCE_RATE = 0.05, 0.1
_NEGLIGIBLE_SHARE = 0.03  # of `enough`: after so small a step, residuals are not recomputed
_ROUNDING = 1 + 1e-12  # a cost within this factor of the last has not risen
_SLOW_GAIN = 0.01  # a shortened step that gains less than this share of the cost
_DAMPED_STEP = 0.003  # per-unit: the σ of the rows that damp an unobservable bus
_STALLED = 1e-4  # of the cost; with such buses, there may be no sharp minimum to converge to


class WindowSolver:
    """Gauss-Newton on windows. Between calls it keeps only their analysed sparsity patterns."""

    def __init__(
        self, metering: Metering, process: Process | None, dense: bool, tolerance: float
    ) -> None:
        kernels.warm()
        ldl.warm()
        self.metering, self.process, self.dense = metering, process, dense
        self._tolerance = tolerance
        self._patterns: dict[tuple[int, bool], GainPattern] = {}
        self._with_process: dict[int, GainPattern] = {}

    def minimise(
        self,
        window: Window,
        start: Complexes | Fit,
        iterations: int = 50,
        factor: GainFactor | None = None,
        enough: float = 0,
    ) -> Fit:
        """`factor` is the gain matrix of a similar window, used for as long as it converges well.

        With `enough`, the iteration ends after a step that lowers the cost by less than that many
        times the mean cost of a row, or after three shortened steps that gain little.
        """
        fit = start if isinstance(start, Fit) else window.linearise(start)
        if not np.isfinite(fit.cost):
            raise NotFinite
        last_fall, last_size, damped, slow_steps = np.inf, 0.0, None, 0
        negligible = enough / len(window.network.form)
        for _ in range(iterations):
            fresh = factor is None
            used = factor or self.factor(window, fit, damped)
            step, fall = newton_step(used, fit)
            size = np.abs(step).max() / max(1, np.abs(fit.states).max())
            # If steps go on shrinking as they have, the next one would be within the tolerance.
            last = 10 * size**2 < self._tolerance * last_size
            last &= 0 <= fall < _NEGLIGIBLE_FALL * fit.cost
            if (
                last
                or size < self._tolerance
                or 0 <= fall < max(1e-13, _NEGLIGIBLE_SHARE * negligible) * fit.cost
            ):
                return replace(fit, states=fit.states + step, factor=used)
            better = window.linearise(moved(fit.states, step))
            if fresh and not better.cost <= fit.cost * _ROUNDING:
                if damped is None and (damped := self._unobservable(window)).any():
                    used = self.factor(window, fit, damped)
                    step, negligible = newton_step(used, fit)[0], max(negligible, _STALLED)
                better = _line_search(window, fit, used, step)
                slow_steps += better.cost > (1 - _SLOW_GAIN) * fit.cost
            if not better.cost <= fit.cost * _ROUNDING:
                if fresh:
                    break
                factor = None
                continue
            slow = fall > _CONVERGENCE_RATE * last_fall or size > _SHORT_STEP
            gained, factor = fit.cost - better.cost, None if slow else used
            fit, last_fall, last_size = better, fall, size
            if (gained if fresh else fall) < negligible * fit.cost or (enough and slow_steps > 2):
                break
        return replace(fit, factor=used)

    def factor(self, window: Window, fit: Fit, damped: Bools | None = None) -> GainFactor:
        """G at the fit's states, with extra rows that shorten the steps of `damped` buses."""
        if isinstance(window.prior, ProcessPrior):
            return self.pattern_with(window.prior.pattern).factor(fit.terms)
        pattern = self._pattern(len(fit.states))
        if isinstance(window.prior, DensePrior):
            return pattern.factor(fit.terms, window.prior.information)
        terms = [*fit.terms, self._angle_reference(window.network, fit.states)]
        if damped is not None and damped.any():
            ones, weight = np.ones(len(damped), complex), damped / _DAMPED_STEP**2
            terms += [Terms(BUSES, 0 * weight, part * ones, weight) for part in (1, 1j)]
        return pattern.factor(terms)

    def _unobservable(self, window: Window) -> Bools:
        """The buses that a scan alone leaves open.

        Readings there may still bear on them to second order. That makes for wild steps, which a
        line search can only tame by shortening those of the whole grid.
        """
        if window.prior is None and not window.steps and not window.newest.is_whole:
            return self.metering.unobservable(window.newest)
        return np.zeros(0, bool)

    def pattern_with(self, process: Pattern) -> GainPattern:
        """Of one state with its meters, and with these process terms on it alone."""
        if id(process) not in self._with_process:
            n, meters = self.metering.case.n_bus, self.metering.network.pattern
            patterns = {BUSES: Pattern.diagonal(n), METERS: meters, PROCESS: process}
            self._with_process[id(process)] = GainPattern(n, patterns)
        return self._with_process[id(process)]

    def _pattern(self, length: int) -> GainPattern:
        key = length, length > 1 and self.process is not None and self.process.transition.is_full
        if key not in self._patterns:
            n, meters = self.metering.case.n_bus, self.metering.network.pattern
            patterns = {BUSES: Pattern.diagonal(length * n)}
            patterns |= {Place("meters", s): meters.shifted(s * n) for s in range(length)}
            if self.process is not None:
                rows = self.process.pattern
                patterns |= {Place("process", s): rows.shifted(s * n) for s in range(length - 1)}
            # A long window passes through each length only while it fills.
            self._patterns = {k: p for k, p in self._patterns.items() if k[0] <= 3}
            self._patterns[key] = GainPattern(length * n, patterns, n if self.dense else None)
        return self._patterns[key]

    def _angle_reference(self, network: Network, states: Complexes) -> Terms:
        """Rows for the gain matrix alone that keep each island from rotating as a whole."""
        reference = network.islands.reference[network.islands.reference >= 0]
        jacobian, weight = np.zeros(states.size, complex), np.zeros(states.size)
        jacobian[reference] = 1j * np.exp(1j * np.angle(states[0, reference]))
        weight[reference] = self.metering.reference_weight
        return Terms(BUSES, 0 * weight, jacobian, weight)


def newton_step(factor: GainFactor, fit: Fit) -> tuple[Complexes, float]:
    """G⁻¹·HᵀW·r, and the fall in cost that it promises."""
    gradient = factor.pattern.gradient(fit.terms)
    if fit.dense_prior_gradient is not None:
        gradient[: len(fit.dense_prior_gradient)] += fit.dense_prior_gradient
    step = factor.solve(gradient)
    return step.reshape(fit.states.shape), float(step.view(float) @ gradient.view(float))


def moved(v: Complexes, step: Complexes) -> Complexes:
    """v + step to first order, but along arcs, so that rotating buses does not stretch them."""
    result = np.empty_like(v)
    kernels.move(v.ravel(), step.ravel(), result.ravel())
    return result


def _line_search(window: Window, fit: Fit, factor: GainFactor, step: Complexes) -> Fit:
    """The first halving of `step` that lowers the cost, or else the last one tried."""
    for halvings in range(20):
        trial = window.linearise(moved(fit.states, step / 2**halvings))
        if halvings < 4 and fit.cost * _ROUNDING < trial.cost < np.inf:
            # A good step can still upset very strong rows to second order. One more mends that.
            trial = window.linearise(moved(trial.states, newton_step(factor, trial)[0]))
        if trial.cost <= fit.cost * _ROUNDING:
            break
    return trial
