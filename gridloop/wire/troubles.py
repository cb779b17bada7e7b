"""Tells the user what is wrong with outside devices."""

import logging

from gridloop.wire.reception import Reception

logger = logging.getLogger(__name__)


class Troubles:
    def __init__(self) -> None:
        self._warned: set[str] = set()

    def report(self, reception: Reception, device: str, trouble: str) -> None:
        if device in reception.gaps and device not in self._warned:
            self._warned.add(device)
            logger.warning("step %d: %s: %s", reception.step, device, trouble)
