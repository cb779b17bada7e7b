"""For a scan that has failed a test: bad meters, a wrong breaker, or a state that has jumped?

The scan's own readings have the first word: one that they vouch for is never rejected, whatever
the past says. The past only settles what they cannot.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator.detection.blame import Blame
from estimator.detection.breakers import overrule
from estimator.detection.identification import identify
from estimator.detection.routine import Routine
from estimator.detection.search import convincing, search
from estimator.detection.swaps import swaps
from estimator.detection.verdict import Verdict, judge
from estimator.estimate import Alarm
from estimator.fitting import kernels
from estimator.fitting.readings import Metering, Readings
from estimator.fitting.significance import excess, fits
from estimator.fitting.window import Fit, Window, WindowSolver
from estimator.options import Options
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Bools, Complexes

_MOST_BREAKERS = 3  # in one scan
_WEAK_SHARE = 0.15  # below it, the other readings would miss an error of 10σ
_TIE = 4.0  # in cost: odds of 7 to 1


@dataclass(frozen=True, eq=False)
class Finding:
    verdict: Verdict  # on the whole window, or on the scan alone if the past is to be dropped
    start: Start | None = None
    restart: str | None = None  # why it is
    tracked: Complexes | None = None  # the newest state as the past would have had it


class Detector:
    """`solver` fits the windows, and by default single scans."""

    def __init__(
        self,
        metering: Metering,
        starts: Starts,
        options: Options,
        solver: WindowSolver | None = None,
    ) -> None:
        kernels.warm_variances()
        self._starts, self._patience = starts, options.window
        self.static = WindowSolver(metering, None, False, options.tolerance)
        self._solver, self.blame = solver or self.static, Blame(metering)
        self.routine = Routine(self.blame, self._solver)

    def alone(self, whole: Readings, near: Complexes | None) -> Finding:
        """For a scan without a past. `near` is a state to try before any relaxation."""
        start, verdict = self._examine(whole, near, relax=near is None)
        return self._conclude(Finding(verdict, start), verdict)

    def review(self, window: Window, predicted: Fit, switched: bool) -> Finding:
        """For a window whose newest scan has failed a test. `predicted` is its fit without that."""
        whole, states, before = window.newest, predicted.states, predicted.cost_before_newest
        solver, alone = self._solver, Window.alone(whole)
        start, static = self._examine(whole, states[-1], relax=switched)
        if static.whole.network is not whole.network:
            return self._conclude(Finding(static, start, "topology", states[-1]), static)
        joint = judge(solver, window, states, static.rejected, static.limit)
        jump = self._jump(joint, static, before)
        size = np.abs(joint.sigmas) * ~solver.metering.trusted
        if jump is None and not (size * ~joint.rejected > joint.limit).any():
            return self._conclude(Finding(joint), static)
        # A few buses that seem to have jumped may be a wrong choice among the readings.
        doubted = np.zeros_like(static.rejected)
        if not switched and np.count_nonzero(joint.jumps) <= max(12, len(whole.network.live) // 5):
            other = identify(solver, window, states)
            check = identify(self.static, alone, other.fit.states[-1:], other.rejected)
            disputed, doubted = other.rejected & ~check.rejected, self._doubted(other, check)
            plausible = check.score <= static.score + 2 * static.limit**2
            if plausible and (doubted == disputed).all() and not self._jump(other, check, before):
                return self._conclude(Finding(other), check)
            doubted &= check.shares[0] < _WEAK_SHARE
        if jump is None:
            return self._conclude(Finding(joint), static)
        if start is None and not switched:
            start, static = search(self.static, self._starts, whole, static)
        # One bus's jump is no reason to believe other readings that only the past can check.
        wary = static
        if (doubted & ~static.rejected).any():
            start, rejected = None, static.rejected | doubted
            wary = judge(self.static, alone, other.fit.states[-1:], rejected, static.limit)
        finding = Finding(
            wary, start, "topology" if switched else "chi-square", joint.fit.states[-1]
        )
        return self._conclude(finding, static, [] if switched else [jump])

    def _examine(
        self, whole: Readings, near: Complexes | None, relax: bool
    ) -> tuple[Start | None, Verdict]:
        start = verdict = None
        if near is not None:
            verdict = identify(self.static, Window.alone(whole), near[None])
        if verdict is None or relax or not convincing(verdict):
            start, verdict = search(self.static, self._starts, whole, verdict)
        for _ in range(_MOST_BREAKERS):
            if (better := overrule(self.static, self.blame.scan, verdict)) is None:
                break
            self.blame.switch(verdict, better)
            verdict = better
        return start, verdict

    def _doubted(self, joint: Verdict, check: Verdict) -> Bools:
        """The readings that only the past speaks against, and that may be held out for it.

        `joint` blames readings with the past's help; `check` is the scan's own view of that.
        """
        claimed = np.abs(joint.fit.newest.residual) * np.sqrt(joint.whole.weight * check.shares[0])
        vouched = claimed > joint.limit + np.abs(check.sigmas)
        return joint.rejected & ~check.rejected & ~vouched & (self.blame.doubted < self._patience)

    def _jump(self, joint: Verdict, static: Verdict, before: float) -> Alarm | None:
        """The innovation tests: bus by bus, then of all that the past adds to the cost."""
        # Readings that scatter more than they should also make the state seem to.
        scatter = (
            1.0 if static.fits_alone else static.fit.cost / max(static.window.newest.freedom, 1)
        )
        if (largest := float(joint.jumps.max())) > np.sqrt(scatter) * joint.limit * (scatter > 1):
            bus = joint.whole.network.model.case.buses.number[joint.jumps.argmax() // 2]
            return Alarm("innovation", f"bus{bus}", largest)
        cost, unknowns = (joint.fit.cost - before - static.fit.cost) / scatter, joint.whole.unknowns
        return None if fits(cost, unknowns) else Alarm("innovation", "grid", excess(cost, unknowns))

    def _conclude(self, finding: Finding, static: Verdict, more: Sequence[Alarm] = ()) -> Finding:
        solver = self.static if finding.restart or finding.verdict is static else self._solver
        self.blame.adopt(finding.verdict, static, swaps(solver, finding.verdict, _TIE))
        if not static.fits_alone:
            left = excess(static.fit.cost, static.window.newest.freedom)
            more = [*more, Alarm("chi-square", "grid", left)]
        self.blame.alarms += tuple(more)
        return finding
