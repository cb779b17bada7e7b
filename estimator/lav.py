"""`lav`: the least absolute value of each scan alone, min Σ |z − h(v)| / σ.

|r| is rounded off to √(r² + ε²), and ε shrinks as the fit settles. Newton's steps carry the dual
y ≈ sign(r) along, which keeps them long where plain reweighting would crawl.
"""

from dataclasses import replace

import numpy as np

from estimator.errors import NotFinite
from estimator.fitting.normal import Terms
from estimator.fitting.readings import Readings
from estimator.fitting.window import Fit, Window, moved
from estimator.wls import Wls
from grid.arrays import Complexes, Floats

_FIRST_EPSILON, _LAST_EPSILON = 10.0, 1e-4  # in σ
_ITERATIONS = 100


class Lav(Wls):
    name = "lav"

    def _fit(self, readings: Readings, start: Complexes) -> Complexes:
        solver, window, root = self._solver, Window.alone(readings), np.sqrt(readings.weight)
        if not readings.count:
            return start
        fit, dual, epsilon = solver.evaluate(window, start[None]), 0 * root, _FIRST_EPSILON

        def loss(fit: Fit) -> Floats:
            return np.hypot(fit.newest.residual * root, epsilon)

        for _ in range(_ITERATIONS):
            if not np.isfinite((size := loss(fit)).sum()):
                raise NotFinite
            sign = fit.newest.residual * root / size
            curvature = (1 - dual * sign) / size
            pull = np.divide(sign, curvature * root, out=0 * root, where=root > 0)
            model = replace(fit, groups=[(1, Terms(pull, fit.newest.slope, curvature * root**2))])
            solver.factor(window, model)
            step, gain = solver.step(model)
            for halvings in range(30):
                trial = solver.evaluate(window, moved(fit.states, step / 2**halvings))
                if loss(trial).sum() <= size.sum():
                    break
            change = (trial.newest.residual - fit.newest.residual) * root
            fit, dual = trial, (sign + curvature * change).clip(-0.9999, 0.9999)
            if gain < 0.01 * epsilon * readings.count**0.5 or halvings == 29:
                if epsilon == _LAST_EPSILON:
                    break
                epsilon = max(epsilon / 10, _LAST_EPSILON)
        return fit.states[0]
