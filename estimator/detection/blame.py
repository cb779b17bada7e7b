"""What stands accused from one scan to the next, and the alarms that say so."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from estimator.detection.verdict import Verdict
from estimator.estimate import Alarm, AlarmKind
from estimator.fitting.readings import Metering, Readings
from grid.arrays import Complexes, Floats
from grid.case import Topology
from grid.scan import Scan

# Below these shares nothing can stand in for a reading: the first where the scan itself rejects
# it, the second where only the past does.
_CRITICAL_SHARE, _UNCHECKED_SHARE = 1e-3, 0.05


class Blame:
    def __init__(self, metering: Metering) -> None:
        self._metering = metering
        self.rejected = self.stray = np.zeros(len(metering.trusted), bool)
        self.doubted = np.zeros(len(metering.trusted), int)  # for so many scans, by the past alone
        self.alarms: tuple[Alarm, ...] = ()
        self._believed: dict[int, tuple[bool, float]] = {}  # by branch, with the evidence
        self._kinds: dict[int, AlarmKind] = {}

    def prepare(self, scan: Scan) -> Readings:
        """The next scan, under the topology as it is believed to be."""
        self.scan, self.alarms, self._rivals = scan, (), list[int]()
        self._reported = reported = scan.topology or self._metering.case.topology
        for branch in [b for b, state in self._believed.items() if state[0] == reported.closed[b]]:
            del self._believed[branch]
            self._kinds = {meter: kind for meter, kind in self._kinds.items() if kind != "suspect"}
        return self._metering.prepare(replace(scan, topology=self.topology or reported))

    @property
    def topology(self) -> Topology | None:
        """None unless a report is overruled."""
        if not self._believed:
            return None
        closed = self._reported.closed.copy()
        closed[list(self._believed)] ^= True
        return Topology(closed, self._reported.tap)

    def without_rejected(self, whole: Readings) -> Readings:
        """A fault that lasts then costs no search."""
        if not self.rejected.any() or (whole.weight[~self.rejected] == 0).all():
            return whole
        return whole.scaled(~self.rejected)

    def switch(self, worse: Verdict, better: Verdict) -> None:
        """Believes the topology of `better`, which differs in one breaker."""
        old, new = (verdict.whole.network.model.topology.closed for verdict in (worse, better))
        branch = int(np.argmax(old != new))
        if self._believed.pop(branch, None) is None:
            self._believed[branch] = bool(new[branch]), float(np.sqrt(worse.score - better.score))
            cleared = np.flatnonzero((worse.rejected | worse.stray) & ~better.rejected)
            if len(cleared) == 1:  # that one meter would explain it too
                self._rivals += cleared.tolist()
        self._metering.network = better.whole.network

    def adopt(self, verdict: Verdict, static: Verdict, suspects: Iterable[int]) -> None:
        """`static` is what the scan says without its past."""
        doubted, unread = verdict.rejected & ~static.rejected, verdict.whole.weight == 0
        # A meter that is not read in this scan has not been cleared by it.
        self.doubted = np.where(unread, self.doubted, (self.doubted + 1) * doubted)
        self.rejected, self.stray = verdict.rejected | (self.rejected & unread), verdict.stray
        least = np.where(doubted, _UNCHECKED_SHARE, _CRITICAL_SHARE)
        kinds = {meter: kind for meter, kind in self._kinds.items() if self.rejected[meter]}
        kinds |= dict.fromkeys([*suspects, *self._rivals], "suspect")
        for meter in np.flatnonzero(verdict.rejected | verdict.stray).tolist():
            critical = verdict.rejected[meter] and static.shares[0][meter] < least[meter]
            kinds[meter] = "critical" if critical else "meter"
        self._kinds = kinds
        self.announce(verdict.whole, verdict.fit.states[-1], verdict.sigmas)

    def announce(self, whole: Readings, v: Complexes, sigmas: Floats) -> None:
        """Raises this scan's alarms on the breakers and meters that stand accused."""
        alarms = [
            Alarm("breaker", f"branch{branch + 1}", evidence, float(closed))
            for branch, (closed, evidence) in self._believed.items()
        ]
        if self._kinds:
            model = whole.network.model
            expected, sigmas = model.values(v), sigmas + whole.idle_sigmas
            alarms += [
                Alarm(kind, model.meters[i].label, float(sigmas[i]), float(expected[i]), i)
                for i, kind in sorted(self._kinds.items())
                if not np.isnan(self.scan.values[i])
            ]
        self.alarms = tuple(alarms)
