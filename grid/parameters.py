"""Branch parameters as factors on those of a case: an array by branch, then by `PARAMETERS`."""

from dataclasses import replace

import numpy as np

from grid.arrays import Bools, Floats
from grid.case import Case

PARAMETERS = ("r", "x", "b", "tap")


def values_of(case: Case) -> Floats:
    """Per-unit. A branch that is no transformer has the tap 0."""
    branches = case.branches
    tap = branches.tap * branches.tap_factor * branches.transformer
    return np.column_stack(
        [branches.impedance.real, branches.impedance.imag, branches.charging.imag, tap]
    )


def has_parameter(case: Case) -> Bools:
    return values_of(case) != 0


def no_errors(case: Case) -> Floats:
    return np.ones((case.n_branch, len(PARAMETERS)))


def scaled(case: Case, factors: Floats | None) -> Case:
    """The tap positions stay, so that what RTUs report does too."""
    if factors is None:
        return case
    old, (r, x, b, tap) = case.branches, factors.T
    branches = replace(
        old,
        impedance=r * old.impedance.real + 1j * x * old.impedance.imag,
        charging=old.charging.real + 1j * b * old.charging.imag,
        tap_factor=tap * old.tap_factor,
    )
    return replace(case, branches=branches)
