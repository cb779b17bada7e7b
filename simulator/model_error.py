"""How the simulated grid differs from the case that the estimators get."""

import numpy as np

from grid.arrays import Floats
from grid.parameters import has_parameter, no_errors
from scenarios.setup import Setup
from simulator.randomness import stream


def true_factors(setup: Setup) -> Floats | None:
    """By branch and parameter: its true value over the case's. None if the case is right."""
    if not (rules := setup.scenario.model_error):
        return None
    case = setup.plan.case
    factors = no_errors(case)
    for number, rule in enumerate(rules, 1):
        draws = stream(setup.scenario.seed, f"model error {number}").standard_normal(factors.shape)
        branches = setup.branches_of(rule)
        factors[branches] *= rule.factors * np.exp(rule.sigmas * draws[branches])
    return np.where(has_parameter(case), factors, 1.0)
