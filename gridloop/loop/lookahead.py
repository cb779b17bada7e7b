"""Works out a run's steps before they are needed, while the event loop serves clients."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Step = TypeVar("Step")


class Lookahead(Generic[Step]):
    """The results of `count` calls of `make`, up to `ahead` of which a thread makes in advance."""

    def __init__(self, make: Callable[[], Step], count: int, ahead: int) -> None:
        self._make, self._left, self._ahead = make, count, ahead
        self._thread = ThreadPoolExecutor(1, "plant")
        self._coming: deque[Future[Step]] = deque()
        self._failed = False

    def work_ahead(self) -> None:
        while self._left and len(self._coming) < self._ahead:
            self._coming.append(self._thread.submit(self._attempt))
            self._left -= 1

    async def take(self) -> Step:
        """A step's failure is raised here, once those before it have been taken."""
        if not self._coming:
            self._left -= 1
            return self._make()
        future = self._coming.popleft()
        return future.result() if future.done() else await asyncio.wrap_future(future)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _attempt(self) -> Step:
        if self._failed:
            raise RuntimeError("an earlier step has failed")
        self._failed = True
        step, self._failed = self._make(), False
        return step
