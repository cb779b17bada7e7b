"""`sdr`: the weighted relaxation of each scan alone."""

import numpy as np

from estimator.estimate import Estimate
from estimator.fitting.readings import Metering, Readings, published_voltage
from estimator.options import Options
from estimator.relaxation.dense import Solver, extract, make_solver
from estimator.relaxation.lifting import lift
from estimator.relaxation.tie_break import low_rank_optimum
from grid.scan import Scan


class StaticSdr:
    """min Σ w (z − Tr(H^ℓ V))² over V ⪰ 0, and then v from V."""

    def __init__(self, metering: Metering, options: Options) -> None:
        self._metering, self._solver = metering, make_solver(options.solver)
        randomized = options.extraction == "randomized"
        self._rng = np.random.default_rng(options.seed) if randomized else None

    def update(self, scan: Scan) -> Estimate:
        return static_relaxation(self._solver, self._metering.prepare(scan), self._rng)


def static_relaxation(
    solver: Solver, readings: Readings, rng: np.random.Generator | None
) -> Estimate:
    problem = lift([readings])
    relaxed = low_rank_optimum(solver, problem, readings.network.flat)
    v, ratio = extract(problem, relaxed, rng=rng)
    v = published_voltage(v, readings.network, readings.phasor_islands)
    return Estimate(v, f"sdr/{relaxed.solver}", eigenvalue_ratio=ratio)
