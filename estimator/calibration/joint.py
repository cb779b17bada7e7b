"""The normal equations of all groups' states, the branch parameters and the meters' errors.

They are sparse, and go through the estimators' own factorisation. Its unknowns come in pairs: a
bus's voltage in one group, a branch's r and x, its b and tap, and a meter's offset and ratio error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator.calibration.averaging import Group
from estimator.calibration.derivatives import metered_ends, parameter_jacobian
from estimator.detection.residuals import LEAST_SENSITIVITY
from estimator.fitting.gain import GainPattern
from estimator.fitting.gauss_newton import moved
from estimator.fitting.ldl import SparseFactor
from estimator.fitting.readings import Metering
from estimator.fitting.terms import BUSES, METERS, Pattern, Terms
from grid.arrays import Bools, Complexes, Floats
from grid.parameters import PARAMETERS, scaled

_STATE_STEP = 1.0  # per-unit: the σ of rows that hold what no reading does, such as a common angle


@dataclass(frozen=True, eq=False)
class Point:
    """The unknowns."""

    states: Complexes  # by group and bus
    errors: Floats  # θ by branch and parameter, and then o and ρ by meter, all in one row


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimum of the linearised cost."""

    point: Point
    cost: float
    evidence: float  # −2 ln of the likelihood with all unknowns integrated out, but for a constant
    variances: Floats  # of the errors
    normalised: Floats  # residuals by group and meter, also of those that are left out


class JointProblem:
    """The cost in the package's docstring, for these groups."""

    def __init__(self, metering: Metering, groups: Sequence[Group]) -> None:
        self._metering, self._groups, case = metering, groups, metering.case
        network, n = metering.network, case.n_bus
        self.ends = meter, branch, _ = metered_ends(network.model)
        self.n_meters, self.n_parameters = len(network.form), len(PARAMETERS) * case.n_branch
        self._first = first = len(groups) * n
        meters = np.arange(self.n_meters)
        rows = np.concatenate([network.pattern.rows, meter, meter, meters])
        others = first + np.concatenate([2 * branch, 2 * branch + 1, 2 * case.n_branch + meters])
        self._nodes = nodes = first + 2 * case.n_branch + self.n_meters
        # A branch that ends where it begins is in an injection twice.
        keys = rows * nodes + np.concatenate([network.pattern.columns, others])
        keys, self._entry = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(keys, nodes)
        lengths = np.tile(np.bincount(rows), len(groups))
        pattern = Pattern(
            np.concatenate([[0], np.cumsum(lengths)]),
            np.concatenate([columns + g * n * (columns < n) for g in range(len(groups))]),
        )
        self._pattern = GainPattern(nodes, {METERS: pattern, BUSES: Pattern.diagonal(nodes)})
        self._weight = np.concatenate(
            [metering.capped(g.readings.weight, network.gain) for g in groups]
        )

    def start(self, factors: Floats) -> Point:
        errors = np.concatenate([np.log(factors).ravel(), np.zeros(2 * self.n_meters)])
        return Point(np.array([group.voltage for group in self._groups]), errors)

    def factors(self, point: Point) -> Floats:
        return np.exp(point.errors[: self.n_parameters]).reshape(-1, len(PARAMETERS))

    def linearise(self, point: Point) -> tuple[Floats, Complexes]:
        """The residuals of all groups' readings, and their Jacobian."""
        case, fallible = scaled(self._metering.case, self.factors(point)), ~self._metering.trusted
        offset, ratio = point.errors[self.n_parameters :].reshape(-1, 2).T
        residuals, jacobians, network = [], [], self._metering.network
        for group, v in zip(self._groups, point.states, strict=True):
            readings = group.readings
            network = network.under(readings.network.model.topology, case)
            value, of_state = network.linearise(v, readings.form, readings.rotation)
            of_branch = np.ascontiguousarray(parameter_jacobian(network, readings, v, self.ends))
            of_meter = (network.model.sigma + 1j * readings.z) * fallible
            entries = np.concatenate([of_state, *of_branch.view(complex).T, of_meter])
            jacobians.append(
                np.bincount(self._entry, entries.real) + 1j * np.bincount(self._entry, entries.imag)
            )
            residuals.append(readings.z - value - offset * of_meter.real - ratio * of_meter.imag)
        return np.concatenate(residuals), np.concatenate(jacobians)

    def solve(
        self, point: Point, linear: tuple[Floats, Complexes], spreads: Floats, rejected: Bools
    ) -> Solution:
        """One Gauss-Newton step. `spreads` are the priors' σ by error, `rejected` is by meter."""
        used, first = np.tile(~rejected, len(self._groups)), self._first
        meters = Terms(METERS, *linear, self._weight * used)
        residual = np.concatenate([np.zeros(2 * first), -point.errors])
        weight = np.concatenate([np.full(2 * first, _STATE_STEP**-2), spreads**-2])
        priors = [
            Terms(BUSES, residual[k::2].copy(), np.full(self._nodes, part), weight[k::2].copy())
            for k, part in enumerate((1 + 0j, 1j))
        ]
        factor = self._pattern.factor([meters, *priors])
        step = factor.solve(self._pattern.gradient([meters, *priors]))
        errors = point.errors + step[first:].view(float)
        left = self._pattern.after_step(meters, step)
        leverage = self._weight * factor.fitted_variances(meters)
        share = np.where(used, np.maximum(1 - leverage, LEAST_SENSITIVITY), 1 + np.abs(leverage))
        cost = left.cost + float(np.sum((errors / spreads) ** 2))
        assert isinstance(factor.triangular, SparseFactor)
        volume = np.log(factor.triangular.pivots[:, 1:3]).sum() + 2 * np.log(spreads).sum()
        return Solution(
            Point(moved(point.states, step[:first].reshape(point.states.shape)), errors),
            cost,
            cost + float(volume),
            np.column_stack([factor.fitted_variances(prior)[first:] for prior in priors]).ravel(),
            (left.residual * np.sqrt(self._weight / share)).reshape(len(self._groups), -1),
        )
