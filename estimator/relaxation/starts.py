"""Starting points for Gauss-Newton that need no starting point themselves."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimator.errors import NoEstimate
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Network, Readings
from estimator.fitting.significance import passes_chi_square
from estimator.fitting.window import Fit, Window
from estimator.options import Options
from estimator.relaxation.dense import extract, make_solver, outer
from estimator.relaxation.lifting import Lifted, lift
from estimator.relaxation.sparse_forms import low_rank, spectral
from grid.arrays import Complexes

_DENSE_BUSES = 30  # up to here the relaxation is over the whole of V
# μ of the dense form, in weights of a typical reading. A lone scan has no guess worth leaning on.
_WINDOW_MU, _SCAN_MU = 0.1, 1e-3


@dataclass(frozen=True, eq=False)
class Start:
    """A relaxation's state, and the form that gave it."""

    voltage: Complexes
    form: str
    eigenvalue_ratio: float | None = None
    lower_bound: float | None = None


class Starts:
    """Solves the forms of the relaxation that suit a grid's size."""

    def __init__(self, n_bus: int, options: Options) -> None:
        self.dense = n_bus <= _DENSE_BUSES
        self._solver = make_solver(options.solver if self.dense else "native")
        self._rng = np.random.default_rng(options.seed)
        # Of each low-rank form: its rank, and the most iterations for each column that it drops.
        self._low_ranks = ((4, 150), (6, 300)) if n_bus <= 500 else ((3, 60),)
        self.forms = 1 + len(self._low_ranks)

    def for_window(
        self, scans: Sequence[Readings], products: Sequence[Complexes], guess: Complexes
    ) -> Start:
        """For the oldest scan. `guess` only settles what no reading does."""
        mu = _WINDOW_MU if products else _SCAN_MU
        return self._relax(lift(scans, products), scans[0].network, mu, guess)

    def _relax(self, problem: Lifted, network: Network, mu: float, guess: Complexes) -> Start:
        if not self.dense:
            return Start(spectral(problem, network) * network.live, "sparse")
        typical = float(np.median(problem.weight[problem.weight > 0]))
        relaxed = self._solver.solve(problem, typical * mu, outer(problem, guess), gap=1e-3)
        v, ratio = extract(problem, relaxed)
        # Each bus's own entry gives its magnitude better than one eigenvector does.
        magnitude = np.sqrt(relaxed.matrix.diagonal().real[: len(v)].clip(min=1e-6))
        v = magnitude * np.exp(1j * np.angle(v)) * network.live
        return Start(v, relaxed.solver, ratio, relaxed.lower_bound)

    def best(
        self, solver: WindowSolver, scan: Readings, known: float = np.inf
    ) -> tuple[Start, Fit]:
        """The least-squares state of one scan alone.

        Costlier forms are tried until a fit passes the χ² test, or two end at the same cost, or
        one ends at the `known` cost: then the readings are at fault, not the start.
        """
        window = Window.alone(scan)
        best: tuple[Start, Fit] | None = None
        for form in range(self.forms):
            with suppress(NoEstimate):
                start = self.for_scan(scan, form)
                fit = solver.minimise(window, start.voltage[None])
                agrees = abs(fit.cost - known) <= 1e-4 * fit.cost
                if best is None or fit.cost < best[1].cost * (1 - 1e-6):
                    best = start, fit
                if agrees or passes_chi_square(fit.cost, scan.degrees_of_freedom):
                    break
                known = min(known, fit.cost)
        if best is None:
            raise NoEstimate("no start led to a fit")
        return best

    def for_scan(self, scan: Readings, form: int) -> Start:
        """Of the `forms`, 0 is the cheapest."""
        network, problem = scan.network, lift([scan])
        if not problem.weight.any():
            raise NoEstimate("no reading has a lifted form")
        if not form:
            return self._relax(problem, network, _SCAN_MU, network.flat)
        v, ratio = low_rank(problem, network, *self._low_ranks[form - 1], self._rng)
        return Start(v * network.live, "low-rank", ratio)
