"""`lav`: the least absolute value of each scan alone, min Σ |z − h(v)| / σ.

|r| is rounded off to √(r² + ε²), and ε shrinks as the fit settles. Newton's steps carry the dual
y ≈ sign(r) along, which keeps them long where plain reweighting would crawl.
"""

from dataclasses import replace

import numpy as np

from estimator.errors import NotFinite
from estimator.fitting.gauss_newton import moved, newton_step
from estimator.fitting.readings import Readings
from estimator.fitting.terms import METERS, Terms
from estimator.fitting.window import Fit, Window
from estimator.wls import Wls
from grid.arrays import Complexes, Floats

_FIRST_EPSILON, _LAST_EPSILON = 10.0, 1e-4  # in σ
_ITERATIONS = 100


class Lav(Wls):
    """Starts and tracks like `Wls`, and minimises another cost."""

    name, is_least_squares = "lav", False

    def _fit(self, readings: Readings, start: Complexes) -> Fit:
        solver, window, root = self._solver, Window.alone(readings), np.sqrt(readings.weight)
        if not readings.count:
            return window.linearise(start[None])
        fit, dual, epsilon = window.linearise(start[None]), 0 * root, _FIRST_EPSILON

        def loss(fit: Fit) -> Floats:
            return np.hypot(fit.newest.residual * root, epsilon)

        for _ in range(_ITERATIONS):
            if not np.isfinite((size := loss(fit)).sum()):
                raise NotFinite
            sign = fit.newest.residual * root / size
            curvature = (1 - dual * sign) / size
            residual = np.divide(sign, curvature * root, out=0 * root, where=root > 0)
            terms = Terms(METERS, residual, fit.newest.jacobian, curvature * root**2)
            model = replace(fit, measurements=[terms])
            step, fall = newton_step(solver.factor(window, model), model)
            for halvings in range(30):
                trial = window.linearise(moved(fit.states, step / 2**halvings))
                if loss(trial).sum() <= size.sum():
                    break
            change = (trial.newest.residual - fit.newest.residual) * root
            fit, dual = trial, (sign + curvature * change).clip(-0.9999, 0.9999)
            if fall < 0.01 * epsilon * readings.count**0.5 or halvings == 29:
                if epsilon == _LAST_EPSILON:
                    break
                epsilon = max(epsilon / 10, _LAST_EPSILON)
        return fit
