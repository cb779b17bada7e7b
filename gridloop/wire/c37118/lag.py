"""How long a step waits for its frames."""

import logging
import math

logger = logging.getLogger(__name__)

LONGEST_DELAY_S = 5.0  # beyond it, a clock is taken to be wrong
# A class M PMU may take 7 frames' time, and then there is the network.
CAUTIOUS_LAG_S = 0.5
_LEARNING_S, _MEMORY_S = 3.0, 60.0
_MARGIN, _SLACK_S = 1.5, 0.05


class Lag:
    """The longest wait. Unless it is set, it is max(period / 2, 1.5 d + 50 ms).

    d is the longest recent delay of a frame.
    """

    def __init__(self, period_s: float, set_s: float | None) -> None:
        self.is_set, self._least_s = set_s is not None, set_s or min(period_s / 2, 5.0)
        self._longest_s = [0.0, 0.0]  # in the last stretch of _MEMORY_S, and in this one
        self._stretch_ends, self._stated_s = 0.0, self._least_s
        self._negligible_s = min(0.4 * period_s, 4.0)  # half a period covers it
        self._learning_ends = math.inf

    @property
    def seconds(self) -> float:
        longest_s = 0.0 if self.is_set else max(self._longest_s)
        return max(_MARGIN * longest_s + _SLACK_S * bool(longest_s), self._least_s)

    @property
    def has_delays(self) -> bool:
        return any(self._longest_s)

    def is_learning(self, began_s: float) -> bool:
        """At the step that began then."""
        return not self.is_set and began_s < self._learning_ends

    def observe(self, delay_s: float) -> None:
        if not self._negligible_s < delay_s <= LONGEST_DELAY_S:
            return
        self._longest_s[1] = max(self._longest_s[1], delay_s)
        if self.seconds > _MARGIN * self._stated_s:
            self._stated_s = self.seconds
            words = "PMU frames come up to %.2f s late, so a step waits up to %.2f s for them"
            logger.info(words, delay_s, self.seconds)

    def age(self, began_s: float) -> None:
        """At each step. It forgets delays that are over a minute or two old."""
        self._learning_ends = min(self._learning_ends, began_s + _LEARNING_S)
        if began_s > self._stretch_ends:
            self._longest_s, self._stretch_ends = [self._longest_s[1], 0.0], began_s + _MEMORY_S
