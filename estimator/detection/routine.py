"""The tests that every scan gets. They must cost little, since most scans pass."""

import numpy as np

from estimator.detection.identification import READMISSION_LIMIT
from estimator.detection.innovation import jump_statistics
from estimator.detection.residuals import TESTED_STEPS, Sensitivities, normalised_residuals
from estimator.detection.state import BadDataState
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Readings
from estimator.fitting.significance import residual_limit
from estimator.fitting.window import Fit
from grid.arrays import Floats


def state_may_stand(state: BadDataState, readings: Readings) -> bool:
    """Whether the bad-data state can be kept without a review.

    Not if the scan has a reading that the prediction alone excluded, nor if the stray ones differ.
    """
    if state.excluded_scans.any() and state.excluded_scans[readings.weight > 0].any():
        return False
    return np.array_equal(readings.stray(residual_limit(readings.count)), state.stray)


def passing_residuals(
    solver: WindowSolver, fit: Fit, readings: Readings, sensitivities: Sensitivities
) -> Floats | None:
    """The normalised residuals, if all that are in pass, all that are out fail, and none jumped."""
    alike = sensitivities.factor.pattern.nodes == fit.states.size
    if not alike or len(sensitivities.process) != min(len(fit.process), TESTED_STEPS):
        return None
    normalised = normalised_residuals(fit.newest, readings, sensitivities.measurements)
    size = np.abs(normalised) * ~solver.metering.trusted
    rejected = fit.newest.weight < readings.weight
    if (
        (size * ~rejected).max() > residual_limit(readings.count)
        or (size[rejected] <= READMISSION_LIMIT).any()
        or jump_statistics(solver, fit, sensitivities).any()
    ):
        return None
    return normalised
