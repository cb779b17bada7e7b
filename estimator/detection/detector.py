"""Decides, scan by scan, between bad meters, a wrong breaker and a state that has jumped.

The scan's own readings have the first word: one that they vouch for is never rejected, whatever
the past says. The past only settles what they cannot.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.detection import residuals
from estimator.detection.breakers import overrule
from estimator.detection.identification import READMISSION_LIMIT, identify
from estimator.detection.search import convincing, search
from estimator.detection.swaps import swaps
from estimator.detection.verdict import Verdict, judge
from estimator.estimate import Alarm, AlarmKind
from estimator.fitting import kernels
from estimator.fitting.readings import Metering, Network, Readings
from estimator.fitting.significance import excess, fits, residual_limit
from estimator.fitting.window import Fit, Window, WindowSolver
from estimator.options import Options
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Bools, Complexes, Floats
from grid.case import Topology
from grid.scan import Scan

_SHARES_LAST_SCANS = 25
_MOST_BREAKERS = 3  # in one scan
_STARTLING = 1e3  # times the last prediction's cost
_CRITICAL_SHARE = 1e-3
_TIE = 4.0  # in cost: odds of 7 to 1


@dataclass(frozen=True, eq=False)
class Finding:
    verdict: Verdict  # on the whole window, or on the scan alone if the past is to be dropped
    start: Start | None = None
    restart: str | None = None  # why it is


@dataclass
class _Shares:
    """They change slowly, so most scans are tested with those of an earlier one."""

    network: Network
    values: list[Floats]
    age: int = 0


class Detector:
    def __init__(self, metering: Metering, starts: Starts, options: Options) -> None:
        kernels.warm_variances()
        self._metering, self._starts = metering, starts
        self.static = WindowSolver(metering, None, False, options.tolerance)
        self._patience = options.window
        self._rejected = self._stray = np.zeros(len(metering.trusted), bool)
        self._doubted = np.zeros(len(metering.trusted), int)  # for so many scans, by the past alone
        self._believed: dict[int, tuple[bool, float]] = {}  # by branch, with the evidence
        self._shares: _Shares | None = None
        self._kinds: dict[int, AlarmKind] = {}
        self._usual_cost = np.inf
        self.alarms: tuple[Alarm, ...] = ()

    def prepare(self, scan: Scan) -> Readings:
        """Under the topology as it is believed to be."""
        self._scan, self.alarms, self._rivals = scan, (), list[int]()
        reported = scan.topology or self._metering.case.topology
        self._believed = {b: s for b, s in self._believed.items() if s[0] != reported.closed[b]}
        return self._metering.prepare(replace(scan, topology=self.topology or scan.topology))

    @property
    def topology(self) -> Topology | None:
        """None unless a report is overruled."""
        if not self._believed:
            return None
        reported = self._scan.topology or self._metering.case.topology
        closed = reported.closed.copy()
        closed[list(self._believed)] ^= True
        return Topology(closed, reported.tap)

    def without_rejected(self, whole: Readings) -> Readings:
        """A fault that lasts then costs no search."""
        if not self._rejected.any() or (whole.weight[~self._rejected] == 0).all():
            return whole
        return whole.scaled(~self._rejected)

    def startled(self, predicted: Fit) -> bool:
        """Whether the scan is so far from its prediction that least squares would only flounder."""
        usual, self._usual_cost = self._usual_cost, predicted.newest.cost + len(self._rejected)
        if startled := not self._usual_cost < _STARTLING * usual:
            self._usual_cost = usual
        return startled

    def confirms(self, solver: WindowSolver, window: Window, fit: Fit, whole: Readings) -> bool:
        """Whether this scan leaves the last verdict standing. It has passed the χ² test."""
        rejected, limit = (
            (whole.weight > 0) & (window.newest.weight == 0),
            residual_limit(whole.count),
        )
        if self._doubted.any() or not np.array_equal(whole.stray(limit), self._stray):
            return False
        old, links = self._shares, len(residuals.link_groups(fit))
        usable = old and old.network is whole.network and len(old.values) == 1 + links
        for kept in (True, False) if usable and old and old.age < _SHARES_LAST_SCANS else (False,):
            if not kept or self._shares is None:
                self._shares = _Shares(whole.network, residuals.shares(solver, window, fit, whole))
            self._shares.age += 1
            shares = self._shares.values
            sigmas = residuals.normalised(fit, whole, rejected, shares[0])
            size = np.abs(sigmas) * ~self._metering.trusted
            if (
                (size * ~rejected).max() <= limit
                and (size[rejected] > READMISSION_LIMIT).all()
                and not residuals.jumped(fit, shares[1:]).any()
            ):
                self.alarms = self._name(whole, fit.states[-1], sigmas)
                return True
        return False

    def alone(self, whole: Readings, near: Complexes | None) -> Finding:
        """For a scan without a past. `near` is a state to try before any relaxation."""
        start, verdict = self._examine(whole, near, relax=near is None)
        return self._conclude(self.static, Finding(verdict, start), verdict)

    def review(
        self, solver: WindowSolver, window: Window, predicted: Fit, switched: bool
    ) -> Finding:
        """For a window whose newest scan has failed a test. `predicted` is its fit without that."""
        whole, states, before = window.newest, predicted.states, predicted.cost_before_newest
        start, static = self._examine(whole, states[-1], relax=switched)
        if static.whole.network is not whole.network:
            return self._conclude(self.static, Finding(static, start, "topology"), static)
        joint = judge(solver, window, states, static.rejected, static.limit)
        jump = self._jump(joint, static, before)
        size = np.abs(joint.sigmas) * ~self._metering.trusted
        if jump is None and not (size * ~joint.rejected > joint.limit).any():
            return self._conclude(solver, Finding(joint), static)
        local = residuals.jumped(joint.fit, joint.shares[1:]).astype(bool).sum()
        if not switched and local <= max(12, len(whole.network.live) // 5):
            other = identify(solver, window, states)
            check = identify(
                self.static, Window.alone(whole), other.fit.states[-1:], other.rejected
            )
            if self._past_prevails(other, check, static) and not self._jump(other, check, before):
                return self._conclude(solver, Finding(other), check)
        if jump is None:
            return self._conclude(solver, Finding(joint), static)
        if start is None and not switched:
            start, static = search(self.static, self._starts, whole, static)
        finding = Finding(static, start, "topology" if switched else "chi-square")
        return self._conclude(self.static, finding, static, [] if switched else [jump])

    def _examine(
        self, whole: Readings, near: Complexes | None, relax: bool
    ) -> tuple[Start | None, Verdict]:
        start = verdict = None
        if near is not None:
            verdict = identify(self.static, Window.alone(whole), near[None])
        if verdict is None or relax or not convincing(verdict):
            start, verdict = search(self.static, self._starts, whole, verdict)
        for _ in range(_MOST_BREAKERS):
            if (better := overrule(self.static, self._scan, verdict)) is None:
                break
            old, new = (v.whole.network.model.topology.closed for v in (verdict, better))
            branch = int(np.argmax(old != new))
            if self._believed.pop(branch, None) is None:
                self._believed[branch] = bool(new[branch]), np.sqrt(verdict.score - better.score)
                if len(cleared := np.flatnonzero(verdict.rejected & ~better.rejected)) == 1:
                    self._rivals += cleared.tolist()
            self._metering.network, verdict = better.whole.network, better
        return start, verdict

    def _past_prevails(self, joint: Verdict, check: Verdict, static: Verdict) -> bool:
        """`joint` blames readings with the past's help; `check` is the scan's own view of that."""
        disputed = joint.rejected & ~check.rejected
        claimed = np.abs(joint.fit.newest.residual) * np.sqrt(joint.whole.weight * check.shares[0])
        return not (
            (claimed[disputed] > joint.limit + np.abs(check.sigmas[disputed])).any()
            or (self._doubted[disputed] >= self._patience).any()
            or check.score > static.score + 2 * static.limit**2
        )

    def _jump(self, joint: Verdict, static: Verdict, before: float) -> Alarm | None:
        """The innovation tests: bus by bus, then of all that the past adds to the cost."""
        network = joint.whole.network
        if (sigmas := residuals.jumped(joint.fit, joint.shares[1:])).any():
            bus = network.model.case.buses.number[sigmas.argmax() // 2]
            return Alarm("innovation", f"bus{bus}", float(sigmas.max()))
        cost, unknowns = joint.fit.cost - before - static.fit.cost, joint.whole.unknowns
        return None if fits(cost, unknowns) else Alarm("innovation", "grid", excess(cost, unknowns))

    def _conclude(
        self, solver: WindowSolver, finding: Finding, static: Verdict, more: Sequence[Alarm] = ()
    ) -> Finding:
        verdict = finding.verdict
        doubted: Bools = verdict.rejected & ~static.rejected
        critical = verdict.rejected & (static.shares[0] < np.where(doubted, 0.05, _CRITICAL_SHARE))
        self._doubted = (self._doubted + 1) * doubted
        # A meter that is not read in this scan has not been cleared by it.
        self._rejected = verdict.rejected | (self._rejected & (verdict.whole.weight == 0))
        self._stray = verdict.stray
        self._kinds = {meter: self._kinds[meter] for meter in self._kinds if self._rejected[meter]}
        self._kinds |= dict.fromkeys([*swaps(solver, verdict, _TIE), *self._rivals], "suspect")
        marks: dict[AlarmKind, Bools] = {
            "meter": verdict.rejected | verdict.stray,
            "critical": critical,
        }
        for kind, marked in marks.items():
            self._kinds |= dict.fromkeys(np.flatnonzero(marked).tolist(), kind)
        if not static.fits_alone:
            left = excess(static.fit.cost, static.window.newest.freedom)
            more = [*more, Alarm("chi-square", "grid", left)]
        self.alarms = (*self._name(verdict.whole, verdict.fit.states[-1], verdict.sigmas), *more)
        return finding

    def _name(self, whole: Readings, v: Complexes, sigmas: Floats) -> tuple[Alarm, ...]:
        alarms = [
            Alarm("breaker", f"branch{branch + 1}", float(evidence), float(closed))
            for branch, (closed, evidence) in self._believed.items()
        ]
        if self._kinds:
            model = whole.network.model
            expected, sigmas = model.values(v), sigmas + whole.idle_sigmas
            for index, kind in sorted(self._kinds.items()):
                if not np.isnan(self._scan.values[index]):
                    target = model.meters[index].label
                    alarms.append(
                        Alarm(kind, target, float(sigmas[index]), float(expected[index]), index)
                    )
        return tuple(alarms)
