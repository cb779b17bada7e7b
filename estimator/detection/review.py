"""For a scan that has failed a test: bad meters, a topology error, or a state that has jumped?

The scan's own readings decide first: one that they confirm is never rejected, whatever the past
says. The past only settles what they cannot. Nothing here changes any state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.detection.hypothesis import Hypothesis, fit_without
from estimator.detection.identification import identify
from estimator.detection.search import convincing, search
from estimator.detection.topology import TopologyError, identify_topology
from estimator.estimate import Alarm
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.readings import Readings
from estimator.fitting.significance import chi_square_excess, passes_chi_square
from estimator.fitting.window import Fit, Window
from estimator.relaxation.starts import Start, Starts
from grid.arrays import Bools, Complexes
from grid.scan import Scan

_WEAK_SENSITIVITY = 0.15  # below it, the other readings would miss an error of 10σ
# A jump in more rows of the process noise than either of these is no wrong choice among readings.
_LOCAL_ROWS, _LOCAL_ROWS_PER_BUS = 12, 0.2


@dataclass(frozen=True)
class Solvers:
    """What the tests fit with."""

    static: WindowSolver  # for one scan alone
    window: WindowSolver
    starts: Starts


@dataclass(frozen=True, eq=False)
class Finding:
    """The decision on a scan: which readings and breakers are wrong, and whether it jumped."""

    accepted: Hypothesis  # on the whole window, or on the scan alone if the past is dropped
    static: Hypothesis  # what the scan says without its past
    start: Start | None = None  # the relaxation that led to it, if one did
    topology_errors: Sequence[TopologyError] = ()
    restart: str | None = None  # why the past is dropped
    tracked: Complexes | None = None  # the newest state as the past would have had it
    jump: Alarm | None = None


def examine_alone(
    solvers: Solvers,
    scan: Scan,
    readings: Readings,
    near: Complexes | None,
    relax: bool,
    failed_score: float | None,
) -> Finding:
    """`near` is a state to try first. With `relax`, or if that fails, the relaxations follow."""
    start = found = None
    if near is not None:
        found = identify(solvers.static, Window.alone(readings), near[None])
    if found is None or relax or not convincing(found):
        start, found = search(solvers.static, solvers.starts, readings, found, failed_score)
    found, errors = identify_topology(solvers.static, scan, found)
    return Finding(found, found, start, errors)


def review(
    solvers: Solvers,
    alone: Finding,
    window: Window,
    predicted: Fit,
    switched: bool,
    may_exclude: Bools,
) -> Finding:
    """Weighs what the newest scan says `alone` against its past.

    `predicted` is the window's fit before that scan. `may_exclude` marks the readings that may be
    excluded for disagreeing with the prediction alone.
    """
    static, before = alone.static, predicted.cost_before_newest
    if alone.topology_errors:
        return replace(alone, restart="topology", tracked=predicted.states[-1])

    # 1. The readings that the scan rejects by itself may be all that is wrong.
    joint = fit_without(solvers.window, window, predicted.states, static.rejected, static.limit)
    jump = innovation_test(joint, static, before)
    if jump is None and _residuals_pass(joint, solvers.static.metering.trusted):
        return Finding(joint, static)

    # 2. With the help of the past, other readings may turn out to be the bad ones.
    unchecked = None
    if not switched and _is_local(joint):
        other = identify(solvers.window, window, predicted.states)
        check = identify(
            solvers.static, Window.alone(static.scan), other.voltage[None], other.rejected
        )
        excludable = _not_confirmed(other, check) & may_exclude
        if _is_plausible(check, static):
            disputed = other.rejected & ~check.rejected
            if excludable[disputed].all() and not innovation_test(other, check, before):
                return Finding(other, check)
            alone = Finding(check, check)
        unchecked = other.voltage, excludable & (check.sensitivity < _WEAK_SENSITIVITY)
    if jump is None:
        return Finding(joint, static)

    # 3. The state has jumped.
    if switched:
        return replace(alone, restart="topology", tracked=joint.voltage)
    return replace(
        _after_jump(solvers, alone, unchecked, _is_local(joint)), tracked=joint.voltage, jump=jump
    )


def innovation_test(joint: Hypothesis, static: Hypothesis, cost_before: float) -> Alarm | None:
    """Tests for a jump: bus by bus, then by χ² on what the past adds to the scan's own cost."""
    # Readings that scatter more than they should also make the state seem to.
    dof = max(static.window.newest.degrees_of_freedom, 1)
    scatter = 1.0 if static.passes_chi_square else static.fit.cost / dof
    if (largest := float(joint.jumps.max())) > np.sqrt(scatter) * joint.limit * (scatter > 1):
        bus = joint.scan.network.model.case.buses.number[joint.jumps.argmax() // 2]
        return Alarm("innovation", f"bus{bus}", largest)
    cost, unknowns = (joint.fit.cost - cost_before - static.fit.cost) / scatter, joint.scan.unknowns
    if passes_chi_square(cost, unknowns):
        return None
    return Alarm("innovation", "grid", chi_square_excess(cost, unknowns))


def _residuals_pass(hypothesis: Hypothesis, trusted: Bools) -> bool:
    tested = ~hypothesis.rejected & ~trusted
    return not (np.abs(hypothesis.normalised[tested]) > hypothesis.limit).any()


def _is_local(joint: Hypothesis) -> bool:
    most = max(_LOCAL_ROWS, _LOCAL_ROWS_PER_BUS * len(joint.voltage))
    return bool(np.count_nonzero(joint.jumps) <= most)


def _not_confirmed(joint: Hypothesis, check: Hypothesis) -> Bools:
    """The readings that only the past speaks against, unless the scan rules that error out.

    `joint` rejects readings with the help of the past; `check` is the scan's own view of that.
    """
    claimed = np.abs(joint.fit.newest.residual) * np.sqrt(joint.scan.weight * check.sensitivity)
    confirmed = claimed > joint.limit + np.abs(check.normalised)
    return joint.rejected & ~check.rejected & ~confirmed


def _is_plausible(check: Hypothesis, static: Hypothesis) -> bool:
    """Whether the scan alone fits almost as well under the past's choice as under its own."""
    more_rejections = max(2, 0.1 * np.count_nonzero(static.rejected))
    return bool(check.score <= static.score + more_rejections * static.limit**2)


def _after_jump(
    solvers: Solvers, alone: Finding, unchecked: tuple[Complexes, Bools] | None, local: bool
) -> Finding:
    """The scan alone: from a relaxation, unless the jump is `local` and a fit was found nearby.

    One bus's jump is no reason to believe other readings that only the past can check. `unchecked`
    has a state that fits the rest, and those readings.
    """
    start, static = alone.start, alone.static
    if start is None and not local:
        start, static = search(solvers.static, solvers.starts, static.scan, static, static.score)
    if unchecked is None or not (unchecked[1] & ~static.rejected).any():
        return Finding(static, static, start, restart="chi-square")
    window, rejected = Window.alone(static.scan), static.rejected | unchecked[1]
    accepted = fit_without(solvers.static, window, unchecked[0][None], rejected, static.limit)
    return Finding(accepted, static, restart="chi-square")
