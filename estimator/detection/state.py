"""The bad-data state: what stays rejected from one scan to the next, and the alarms that say so."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from estimator.detection.review import Finding
from estimator.detection.topology import TopologyError
from estimator.estimate import Alarm, AlarmKind
from estimator.fitting.readings import Readings
from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Topology
from grid.scan import Scan

# Below these sensitivities nothing can stand in for a reading: the first where the scan itself
# rejects it, the second where only the past does.
_CRITICAL_SENSITIVITY, _UNCHECKED_SENSITIVITY = 1e-3, 0.05


@dataclass(frozen=True, eq=False)
class BadDataState:
    """The meters and breakers that are held to be wrong. Arrays are by meter."""

    rejected: Bools
    stray: Bools  # readings on open branches and dead buses that are not 0
    excluded_scans: Ints  # by meter: for how many scans the past alone has kept it out
    breakers: Mapping[int, TopologyError] = field(default_factory=dict)  # against their reports
    kinds: Mapping[int, AlarmKind] = field(default_factory=dict)  # by meter with an alarm

    @classmethod
    def clean(cls, meters: int) -> "BadDataState":
        return cls(np.zeros(meters, bool), np.zeros(meters, bool), np.zeros(meters, np.int64))

    def after_report(self, reported: Topology) -> "BadDataState":
        """Without the breakers whose reports now agree."""
        wrong = {b: e for b, e in self.breakers.items() if e.closed != reported.closed[b]}
        if len(wrong) == len(self.breakers):
            return self
        kinds = {meter: kind for meter, kind in self.kinds.items() if kind != "suspect"}
        return replace(self, breakers=wrong, kinds=kinds)

    def topology(self, reported: Topology) -> Topology | None:
        """None unless a report is overruled."""
        if not self.breakers:
            return None
        closed = reported.closed.copy()
        closed[list(self.breakers)] ^= True
        return Topology(closed, reported.tap)

    def without_rejected(self, readings: Readings) -> Readings:
        """The readings less those last rejected, so that a lasting fault costs no search."""
        if not self.rejected.any() or (readings.weight[~self.rejected] == 0).all():
            return readings
        return readings.scaled(~self.rejected)

    def after(self, finding: Finding, suspects: Iterable[int]) -> "BadDataState":
        """`suspects` could as well be the bad meters as some that `finding` rejects."""
        breakers, suspects = dict(self.breakers), list(suspects)
        for error in finding.topology_errors:
            if breakers.pop(error.branch, None) is None:  # or else it is as reported again
                breakers[error.branch] = error
                suspects += [] if error.rival is None else [error.rival]

        # A meter that is not read in this scan has not been cleared by it.
        accepted, static = finding.accepted, finding.static
        by_past, unread = accepted.rejected & ~static.rejected, accepted.scan.weight == 0
        excluded_scans = np.where(unread, self.excluded_scans, (self.excluded_scans + 1) * by_past)
        rejected = accepted.rejected | (self.rejected & unread)

        least = np.where(by_past, _UNCHECKED_SENSITIVITY, _CRITICAL_SENSITIVITY)
        critical = accepted.rejected & (static.sensitivity < least)
        kinds = {meter: kind for meter, kind in self.kinds.items() if rejected[meter]}
        kinds |= dict.fromkeys(suspects, "suspect")
        for meter in np.flatnonzero(accepted.rejected | accepted.stray).tolist():
            kinds[meter] = "critical" if critical[meter] else "meter"
        return BadDataState(rejected, accepted.stray, excluded_scans, breakers, kinds)

    def alarms(
        self, scan: Scan, readings: Readings, v: Complexes, normalised: Floats
    ) -> list[Alarm]:
        alarms = [
            Alarm("breaker", f"branch{branch + 1}", error.sigmas, float(error.closed))
            for branch, error in self.breakers.items()
        ]
        if self.kinds:
            model = readings.network.model
            expected, sigmas = model.values(v), normalised + readings.idle_residuals
            alarms += [
                Alarm(kind, model.meters[i].label, float(sigmas[i]), float(expected[i]), i)
                for i, kind in sorted(self.kinds.items())
                if not np.isnan(scan.values[i])
            ]
        return alarms
