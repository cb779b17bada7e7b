"""Finds the spreads, the single parameters that are wrong, and the bad meters, round by round.

For an error e with the prior σ = s and the posterior variance p, the readings supply the share
γ = 1 − p/s² of what is known. Its normalised residual is t = e/(s·√γ), and the spread that is most
likely for a kind of errors satisfies s² = Σ e² / Σ γ (MacKay).

A parameter that is singled out gets a wide prior τ instead. With κ = τ²·γ/p, twice the logarithm of
the odds for that is t²·κ/(1 + κ) − ln(1 + κ), so an absurd value is no good explanation.
"""

from collections.abc import Generator, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from estimator.calibration.averaging import Group
from estimator.calibration.joint import JointProblem, Point, Solution
from estimator.detection.identification import READMISSION_LIMIT
from estimator.fitting.readings import Metering
from estimator.fitting.significance import residual_limit
from grid.arrays import Bools, Floats, Ints
from grid.parameters import has_parameter

# By kind of error: of r, x and b; of taps; of meters' offsets, in σ; and of their ratios.
_FIRST_SPREADS = np.array([0.03, 0.005, 0.2, 0.002])
_LEAST_SPREADS = np.array([1e-3, 2e-4, 0.05, 2e-4])
_LARGEST_SPREADS = np.array([0.3, 0.05, 30, 0.05])
_USUAL_SPREADS = np.array([0.05, 0.01, 0, 0])  # for uncertainties, where none has been found
_WIDE = np.array([0.5, 0.05, np.inf, np.inf])  # τ, the prior σ of one that is singled out
_METER_ODDS = 4.0  # in cost: of two explanations that fit alike, the bad meter is taken
_SPREAD_ODDS = 15.0  # likewise, against errors all over the case
_RIVAL = 4.0  # another branch that explains within so much could as well be the wrong one
_HYSTERESIS = 0.3  # in σ
_LEAST_SHARE = 1e-7  # of γ; below it is rounding
# Steps in θ: the longest that is taken, one within the linear model's reach, and one that ends it.
_LONGEST_STEP, _SHORT_STEP, _SETTLED_STEP = 0.5, 0.1, 0.01
_SETTLED_SPREAD = 0.15  # a smaller change in a spread's logarithm is no change
_ROUNDS, _PATIENCE = 60, 5  # the most rounds, and those over which progress is judged
_HOPS = 2  # branches, within which only the worst error is singled out in one round


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a calibration has found. Arrays are by branch and parameter."""

    factors: Floats
    sigmas: Floats  # of their logarithms
    prior_sigmas: Floats
    evidence: Floats  # in σ, for those that are singled out as wrong; otherwise 0
    rivals: dict[int, float]  # other branches that could be the wrong ones, with their evidence
    spread: float  # of r, x and b over the whole case
    spread_evidence: float  # in σ; 0 if the readings show none
    bad_meters: Bools


def calibrate(
    metering: Metering,
    groups: Sequence[Group],
    start: Floats,
    suspects: Bools,
    spread: float | None = None,
) -> Generator[None, None, Calibration]:
    """It yields between rounds. `start` has the factors that the groups were fitted with, and
    `suspects` the meters that were rejected then. With a `spread`, that of r, x and b is given.

    Three accounts compete by their likelihood: errors spread over the whole case, a few wrong
    parameters in a case that is otherwise right, and nothing but the suspects.
    """
    problem = JointProblem(metering, groups)
    best = spread_out = _Search(metering, problem, start, spread)
    yield from spread_out.settle()
    few = spread_out.without_spread()
    yield
    gain = few.solve().cost - spread_out.solve().cost
    if spread is None:
        yield from few.settle(to_beat=spread_out.score + _SPREAD_ODDS)
        best = few if few.score < spread_out.score + _SPREAD_ODDS else spread_out
    if spread is None and suspects.any() and (best is spread_out or best.has_wrong_parameter):
        meters = _Search(metering, problem, np.ones_like(start), None).without_spread(suspects)
        score = best.score + _SPREAD_ODDS * (best is spread_out)
        yield from meters.settle(to_beat=score)
        best = meters if meters.score < score else best
    return best.finish(float(np.sqrt(max(gain, 1))) if best is spread_out else 0.0)


class _Search:
    """The search under one of the three accounts."""

    def __init__(
        self, metering: Metering, problem: JointProblem, start: Floats, spread: float | None
    ) -> None:
        self._problem, self._point, case = problem, problem.start(start), metering.case
        self._linear = problem.linearise(self._point)
        self._branches, self._n_bus = case.branches, case.n_bus
        self._meter_bus, self._fallible = metering.network.model.bus, ~metering.trusted
        self._kind = np.concatenate(
            [np.tile([0, 0, 0, 1], case.n_branch), np.tile([2, 3], problem.n_meters)]
        )
        self._exists = has_parameter(case)
        self._spreads, self._learned = _FIRST_SPREADS.copy(), np.ones(4, bool)
        if spread is not None:
            self._spreads[0], self._learned[0] = spread, False
        self._wrong, self._rejected = np.zeros(len(self._kind), bool), np.zeros_like(self._fallible)
        self._taken_back = self._rejected, self._wrong
        self._rivals: dict[int, dict[int, float]] = {}  # by wrong parameter
        self._limit = residual_limit(int(self._exists.sum()) + problem.n_meters)

    def settle(self, to_beat: float = np.inf) -> Generator[None, None, None]:
        """A bad meter is taken out before the step that it has spoiled is made.

        It gives up where the score falls too slowly to come below `to_beat`.
        """
        scores = []
        for _ in range(_ROUNDS):
            yield
            solution = self.solve()
            scores.append(self.score)
            if len(scores) > _PATIENCE and scores[-1] - to_beat > scores[-_PATIENCE] - scores[-1]:
                break
            step = (solution.point.errors - self._point.errors)[: self._problem.n_parameters]
            size = np.abs(step).max(initial=0)
            # Far from the minimum, the linear model's residuals are not to be trusted with much.
            if self._single_out(size < _SHORT_STEP):
                continue
            self._move(min(1, _LONGEST_STEP / (size or 1)))
            if size < _SHORT_STEP:
                moving = self._learn_spreads() | (size > _SETTLED_STEP)
                if not (self._take_back() or moving):
                    return
        self.solve()

    def solve(self) -> Solution:
        self._solution = self._problem.solve(
            self._point, self._linear, self._priors, self._rejected
        )
        return self._solution

    @property
    def score(self) -> float:
        """−2 ln of the likelihood, with the odds against each choice of a parameter or meter."""
        choices = 2 * np.log(self._exists.sum() + 1) * self._wrong.sum()
        return self._solution.evidence + choices + self._limit**2 * self._rejected.sum()

    @property
    def has_wrong_parameter(self) -> bool:
        return bool(self._wrong.any())

    def without_spread(self, rejected: Bools | None = None) -> "_Search":
        other, of_meters = copy(self), np.arange(4) >= 2
        other._spreads = np.where(of_meters, self._spreads, _LEAST_SPREADS)
        other._learned, other._rivals = of_meters, dict(self._rivals)
        other._rejected = self._rejected if rejected is None else rejected & self._fallible
        return other

    def finish(self, spread_evidence: float) -> Calibration:
        def by_branch(values: Floats) -> Floats:
            return values[: self._problem.n_parameters].reshape(self._exists.shape) * self._exists

        evidence = by_branch(self._evidence())
        if not spread_evidence:  # the readings rule a spread out only where they see it
            self._spreads = np.where(np.arange(4) < 2, _USUAL_SPREADS, self._spreads)
            self.solve()
        rivals = {
            branch: sigmas
            for wrong, of_parameter in self._rivals.items()
            for branch, sigmas in of_parameter.items()
            if self._wrong[wrong] and not evidence[branch].any()
        }
        kept = (evidence > 0) | bool(spread_evidence)
        return Calibration(
            np.exp(by_branch(self._point.errors) * kept),
            by_branch(np.sqrt(self._solution.variances)),
            by_branch(self._priors),
            evidence,
            rivals,
            float(self._spreads[0]),
            spread_evidence,
            self._rejected.copy(),
        )

    @property
    def _priors(self) -> Floats:
        return np.where(self._wrong, _WIDE[self._kind], self._spreads[self._kind])

    def _move(self, share: float) -> None:
        old, new = self._point, self._solution.point
        self._point = Point(
            old.states + share * (new.states - old.states),
            old.errors + share * (new.errors - old.errors),
        )
        self._linear = self._problem.linearise(self._point)

    def _sensitivities(self) -> Floats:
        """γ."""
        return np.maximum(1 - self._solution.variances / self._priors**2, 0)

    def _evidence(self) -> Floats:
        """Of those singled out: how far each lies beyond the spread."""
        variance = self._solution.variances + self._spreads[self._kind] ** 2
        return self._wrong * np.abs(self._solution.point.errors) / np.sqrt(variance)

    def _learn_spreads(self) -> bool:
        """Updates the spreads by MacKay's rule. Returns whether they are still moving."""
        ordinary, errors = ~self._wrong, self._solution.point.errors
        squares = np.bincount(self._kind, errors**2 * ordinary, 4)
        sensitivities = np.bincount(self._kind, self._sensitivities() * ordinary, 4)
        found = np.sqrt(squares / np.maximum(sensitivities, 1e-12)).clip(
            _LEAST_SPREADS, _LARGEST_SPREADS
        )
        found = np.where(self._learned, found, self._spreads)
        moving = (np.abs(np.log(found / self._spreads)) > _SETTLED_SPREAD) & (sensitivities > 0.5)
        if moving.any():
            self._spreads = found
        return bool(moving.any())

    def _single_out(self, near: bool) -> bool:
        """The worst meter or parameter, and those nearly as bad that lie far from a worse one."""
        solution, n = self._solution, self._problem.n_parameters
        sensitivities = self._sensitivities()
        squares = (solution.point.errors / self._priors) ** 2
        squares = np.where(
            (sensitivities > _LEAST_SHARE) & ~self._wrong, squares / (sensitivities + 1e-300), 0
        )
        of_meters = np.maximum(
            squares[n:].reshape(-1, 2).max(axis=1), (solution.normalised**2).max(axis=0)
        )
        of_meters *= self._fallible & ~self._rejected
        kappa = _WIDE[self._kind[:n]] ** 2 * sensitivities[:n] / solution.variances[:n]
        explained = squares[:n] * kappa / (1 + kappa)
        scores = np.concatenate([explained - np.log1p(kappa) - _METER_ODDS, of_meters])
        passing = np.concatenate([explained, of_meters]) > self._limit**2
        # A parameter that has failed the test yields to a meter that has not, or to nothing.
        chosen = self._local_maxima(scores) & passing & (scores > scores.max() / 4)
        chosen &= near | (scores == scores.max())
        if not chosen.any():
            return False
        self._wrong = self._wrong | np.pad(chosen[:n], (0, len(self._wrong) - n))
        self._rejected = self._rejected | chosen[n:]
        for parameter in np.flatnonzero(chosen[:n]).tolist():
            alike = np.flatnonzero(np.abs(scores[:n] - scores[parameter]) < _RIVAL)
            self._rivals[parameter] = {int(k) // 4: float(np.sqrt(explained[k])) for k in alike}
        return True

    def _local_maxima(self, scores: Floats) -> Bools:
        f, t = self._branches.from_bus, self._branches.to_bus
        ends: list[Ints] = [np.concatenate([np.repeat(end, 4), self._meter_bus]) for end in (f, t)]
        ranks, best = np.argsort(np.argsort(scores)), np.zeros(self._n_bus, np.int64)
        for buses in ends:
            np.maximum.at(best, buses, ranks)
        for _ in range(_HOPS):
            across = np.maximum(best[f], best[t])
            np.maximum.at(best, f, across)
            np.maximum.at(best, t, across)
        return ranks == np.maximum(best[ends[0]], best[ends[1]])

    def _take_back(self) -> bool:
        """Meters that now fit, or else the parameter with the least against it. Each only once."""
        meters_back, errors_back = self._taken_back
        fitting = self._rejected & ~meters_back
        fitting &= np.abs(self._solution.normalised).max(axis=0) < READMISSION_LIMIT
        evidence = np.where(self._wrong & ~errors_back, self._evidence(), np.inf)
        weakest = (
            (evidence == evidence.min()) & (evidence < self._limit - _HYSTERESIS) & ~fitting.any()
        )
        self._rejected, self._wrong = self._rejected & ~fitting, self._wrong & ~weakest
        self._taken_back = meters_back | fitting, errors_back | weakest
        return bool(fitting.any() or weakest.any())
