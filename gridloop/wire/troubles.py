"""Tells the user when something goes wrong with an outside device, and when it recovers."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

logger = logging.getLogger(__name__)

# A trouble that keeps returning must stay away for ever longer before it counts as over.
_FIRST_CALM_S, _LONGEST_CALM_S = 2.0, 600.0


class Trouble(NamedTuple):
    """One thing that is wrong with a device, or with one of its points."""

    words: str
    point: str = ""  # none if it keeps the whole device from being read
    kind: str = ""  # identifies it, if the words hold a figure that changes

    @property
    def key(self) -> tuple[str, str]:
        return self.kind or self.words, self.point


@dataclass
class _Record:
    seen_at: float
    calm_s: float = 0.0
    active: bool = True


class Troubles:
    """Logs each trouble once when it begins, and once when it ends."""

    def __init__(self) -> None:
        self._records: dict[str, dict[tuple[str, str], _Record]] = defaultdict(dict)

    def report(self, step: int, device: str, troubles: Iterable[Trouble]) -> None:
        """Takes all that is wrong with it at this step, and says what is new."""
        records, now, present = self._records[device], time.monotonic(), set()
        new: dict[str, list[str]] = defaultdict(list)
        for trouble in troubles:
            present.add(trouble.key)
            if (record := records.get(trouble.key)) is None or not record.active:
                new[trouble.words].append(trouble.point)
                calm_s = 0.0
                if record is not None and now < record.seen_at + _LONGEST_CALM_S:
                    calm_s = min(max(4 * record.calm_s, _FIRST_CALM_S), _LONGEST_CALM_S)
                record = records[trouble.key] = _Record(now, calm_s)
            record.seen_at = now
        for words, points in new.items():
            _say(step, device, points, words)
        if records and all(point for _, point in present):
            over = {
                key
                for key, record in records.items()
                if record.active and key not in present and now >= record.seen_at + record.calm_s
            }
            for key in over:
                records[key].active = False
            lasting = {point for (_, point), record in records.items() if record.active}
            if points := sorted({point for _, point in over} - lasting):
                _say(step, device, [""] if "" in points else points, "recovered")


def _say(step: int, device: str, points: list[str], words: str) -> None:
    named = ", ".join(points[:8]) + f" and {len(points) - 8:,} more" * (len(points) > 8)
    logger.warning("step %d: %s", step, ": ".join(filter(None, (device, named, words))))
