"""Where a local method starts."""

import numpy as np

from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Readings
from estimator.options import Options
from estimator.relaxation.starts import Starts
from grid.arrays import Complexes


def starting_point(options: Options, solver: WindowSolver, readings: Readings) -> Complexes:
    network = readings.network
    if isinstance(options.prior, np.ndarray):
        return options.prior * network.live
    if options.prior == "relaxation" and readings.count:
        return Starts(len(network.live), options).best(solver, readings)[1].states[0]
    return network.flat
