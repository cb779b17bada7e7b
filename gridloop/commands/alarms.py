"""The alarms of `gridloop solve`, in words and as CSV."""

import csv
import logging
import math
from collections.abc import Sequence
from typing import TextIO

from estimator.estimate import Alarm
from grid.meters import ANGLE_KINDS, Meter
from grid.readers.sheet import as_text
from grid.scan import Scan

logger = logging.getLogger(__name__)

Raised = Sequence[tuple[Scan, Alarm]]

_MOST_LINES = 50
_WORDS = {
    "meter": "bad meter {target} rejected",
    "critical": "bad meter {target} rejected, though no other reading can stand in for it",
    "suspect": "{target} could as well be the {culprit}",
    "breaker": "the breaker of {target} is taken to be {state}, against its report",
    "innovation": "the state jumped at {target}: an event, or coordinated false data",
    "chi-square": "the readings fit worse than their sigma allows, and no meter stands out",
    "parameter": "{parameter} of {target} is wrong in the case, and is taken as {expected:.4g} pu",
    "model": "r, x and b are off by about {expected:.1%} all over the case; see gridloop calibrate",
}
_LIKELY = {-1.0: "reversed", 1e3: "1000 times too large"}


def warn_of(raised: Raised, meters: Sequence[Meter]) -> None:
    """One line for each kind and target, with the figures of its first step."""
    groups: dict[tuple[str, str], list[tuple[Scan, Alarm]]] = {}
    for scan, alarm in raised:
        groups.setdefault((alarm.kind, alarm.target), []).append((scan, alarm))
    for (scan, alarm), *later in sorted(groups.values(), key=len, reverse=True)[:_MOST_LINES]:
        more = f" and {len(later)} more up to {later[-1][0].step}" if later else ""
        words = _WORDS[alarm.kind].format(
            **vars(alarm),
            culprit="wrong branch" if alarm.meter is None else "bad meter",
            state="closed" if alarm.expected else "open",
        )
        logger.warning("step %d%s: %s (%s)", scan.step, more, words, _figures(scan, alarm, meters))
    if len(groups) > _MOST_LINES:
        logger.warning("%d more alarms; --alarms FILE lists them all", len(groups) - _MOST_LINES)


def write_alarms(file: TextIO, raised: Raised) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(("step", "kind", "target", "rejected", "sigmas", "expected"))
    for scan, a in raised:
        writer.writerow(
            (scan.step, a.kind, as_text(a.target), int(a.rejected), a.sigmas, a.expected)
        )


def _figures(scan: Scan, alarm: Alarm, meters: Sequence[Meter]) -> str:
    evidence = f"{abs(alarm.sigmas):,.1f}σ"
    if alarm.meter is None or alarm.expected is None or not alarm.rejected:
        return evidence
    meter, read, expected = meters[alarm.meter], scan.values[alarm.meter], alarm.expected
    if meter.kind in ANGLE_KINDS:
        return f"{evidence}; it reads {math.degrees(read):.4g}° for {math.degrees(expected):.4g}°"
    likely = [
        f"; {words}?"
        for factor, words in _LIKELY.items()
        if abs(read - factor * expected) < 5 * meter.sigma * abs(factor)
        and abs(expected) > 5 * meter.sigma
    ]
    return f"{evidence}; it reads {read:.4g} pu for {expected:.4g}{''.join(likely[:1])}"
