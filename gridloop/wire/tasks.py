"""Jobs that run side by side."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any


async def within(timeout_s: float | None, jobs: Iterable[Coroutine[Any, Any, object]]) -> bool:
    """Whether all finished in time. Late ones are cancelled, and a failure ends them all."""
    if not (tasks := [asyncio.create_task(job) for job in jobs]):
        return True
    try:
        done, late = await asyncio.wait(
            tasks, timeout=timeout_s, return_when=asyncio.FIRST_EXCEPTION
        )
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
    return not late
