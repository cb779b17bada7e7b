"""The tests that every scan gets. They must cost little, since most scans pass."""

import numpy as np

from estimator.detection import residuals
from estimator.detection.blame import Blame
from estimator.detection.identification import READMISSION_LIMIT
from estimator.detection.innovation import jumps
from estimator.fitting.readings import Network, Readings
from estimator.fitting.significance import residual_limit
from estimator.fitting.window import Fit, Window, WindowSolver
from grid.arrays import Floats

_SHARES_LAST_SCANS = 25
_STARTLING = 1e3  # times the last prediction's cost


class Routine:
    def __init__(self, blame: Blame, solver: WindowSolver) -> None:
        self._blame, self._solver = blame, solver
        self._usual_cost = np.inf
        # Shares change slowly, so most scans are tested with those of an earlier one.
        self._shares: list[Floats] = []
        self._network: Network | None = None
        self._age = 0

    def startled(self, predicted: Fit) -> bool:
        """Whether the scan is so far from its prediction that least squares would only flounder."""
        cost = predicted.newest.cost + len(predicted.newest.weight)
        if not cost < _STARTLING * self._usual_cost:
            return True
        self._usual_cost = cost
        return False

    def confirms(self, window: Window, fit: Fit, whole: Readings) -> bool:
        """Whether a scan that has passed the χ² test leaves the last verdict standing."""
        blame, limit = self._blame, residual_limit(whole.count)
        if blame.doubted.any() and blame.doubted[whole.weight > 0].any():
            return False
        if not np.array_equal(whole.stray(limit), blame.stray):
            return False
        self._age += 1
        usable = self._network is whole.network and self._age < _SHARES_LAST_SCANS
        usable &= len(self._shares) == 1 + min(len(window.links), residuals.TESTED_LINKS)
        if usable and self._passes(window, fit, whole, limit):
            return True
        self._shares = residuals.shares(self._solver, window, fit, whole)
        self._network, self._age = whole.network, 0
        return self._passes(window, fit, whole, limit)

    def _passes(self, window: Window, fit: Fit, whole: Readings, limit: float) -> bool:
        rejected = window.newest.weight < whole.weight
        sigmas = residuals.normalised(fit, whole, rejected, self._shares[0])
        size = np.abs(sigmas) * ~self._solver.metering.trusted
        if (
            (size * ~rejected).max() > limit
            or (size[rejected] <= READMISSION_LIMIT).any()
            or jumps(self._solver, fit, self._shares[1:]).any()
        ):
            return False
        self._blame.announce(whole, fit.states[-1], sigmas)
        return True
