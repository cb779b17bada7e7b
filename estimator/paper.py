"""`sdr-mhe-paper`: the relaxation of Wang, Kim and Giannakis, as printed.

    min  μ‖V − v̄v̄ᴴ‖²_F + λ Σ_s Σ_ℓ (z_s^ℓ − Tr(T_sᴴ H^ℓ T_s V))²   over V ⪰ 0

V is the window's oldest state, and T_s the product of the transitions up to scan s.
"""

from collections import deque

import numpy as np

from estimator.errors import WindowNotFull
from estimator.estimate import Estimate
from estimator.fitting.readings import Metering, Readings, published_voltage
from estimator.options import Options
from estimator.relaxation.dense import extract, make_solver, outer
from estimator.relaxation.lifting import lift
from estimator.static_sdr import static_relaxation
from estimator.transition import Transition
from grid.arrays import Complexes
from grid.scan import Scan
from grid.transition import advance, products_of


class PaperMhe:
    """Slides a window of M + 1 scans, and solves its relaxation at each scan."""

    def __init__(self, metering: Metering, options: Options) -> None:
        self._options, self._metering = options, metering
        self._transition = Transition(options.transition, metering.case.n_bus)
        self._solver = make_solver(options.solver)
        randomized = options.extraction == "randomized"
        self._rng = np.random.default_rng(options.seed) if randomized else None
        self._scans: deque[Readings] = deque()
        self._transitions: deque[Complexes] = deque()
        self._oldest: Complexes | None = None  # the best that is known of the oldest scan's state

    def update(self, scan: Scan) -> Estimate:
        self._slide(self._metering.prepare(scan))
        scans, options = list(self._scans), self._options
        if len(scans) <= options.window:
            raise WindowNotFull
        if self._oldest is None:
            self._oldest = self._first_prior(scans[0])
        products = products_of(self._transitions)
        problem = lift(scans, products, uniform=options.lam)
        prior = outer(problem, self._oldest)
        relaxed = self._solver.solve(problem, options.mu, prior)
        v, ratio = extract(problem, relaxed, options.mu, prior, self._rng)
        self._oldest = v

        phasor_islands = np.concatenate([readings.phasor_islands for readings in scans])
        states = [v, *(advance(product, v) for product in products)]
        shown = {
            readings.step: published_voltage(state, readings.network, phasor_islands)
            for readings, state in zip(scans, states, strict=True)
        }
        current = shown.pop(scan.step)
        self._transition.learn(current)
        path = f"sdr-mhe-paper/{relaxed.solver}"
        return Estimate(
            current,
            path,
            None,
            shown,
            ratio,
            relaxed.lower_bound,
            frequency_offset=self._transition.frequency_offset,
        )

    def _slide(self, readings: Readings) -> None:
        if self._scans:
            self._transitions.append(self._transition.between(self._scans[-1], readings))
        self._scans.append(readings)
        if len(self._scans) > self._options.window + 1:
            self._scans.popleft()
            f = self._transitions.popleft()
            self._oldest = None if self._oldest is None else advance(f, self._oldest)

    def _first_prior(self, readings: Readings) -> Complexes:
        prior = self._options.prior
        if isinstance(prior, np.ndarray):
            return prior
        if prior == "flat":
            return readings.network.flat
        return static_relaxation(self._solver, readings, self._rng).voltage
