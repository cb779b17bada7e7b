"""The time since a run's step 0."""

import logging
import time

logger = logging.getLogger(__name__)

_JUMP_S = 0.1  # a larger change between the two clocks means that the wall clock was set


class Timebase:
    """Monotonic time, which jumps when the wall clock is set, since time stamps follow that."""

    def __init__(self, origin_s: float) -> None:
        self._origin_s, self._start_s = origin_s, time.monotonic() + origin_s - time.time()

    def elapsed_s(self) -> float:
        before, wall, now = time.monotonic(), time.time(), time.monotonic()
        jump_s = wall - self._origin_s - (now - self._start_s)
        if abs(jump_s) > _JUMP_S + now - before:
            self._start_s -= jump_s
            words = "this machine's clock was set by %+.1f s; the run follows it"
            logger.warning(words, jump_s)
        return now - self._start_s
