"""Simulated time counts steps. Within a step, processes take their turns in a fixed order."""

from collections.abc import Generator, Iterator
from enum import Enum
from itertools import count

import simpy

from scenarios.schema.disturbances import Span

Process = Generator[simpy.Event, None, None]


class Phase(Enum):
    """The fraction of a step at which each kind of process runs."""

    EVENTS = 0.0
    DYNAMICS = 0.25
    METERS = 0.5
    FAULTS = 0.75


def until(env: simpy.Environment, step: int, phase: Phase) -> simpy.Event:
    return env.timeout(step + phase.value - env.now)


def steps_of(span: Span) -> Iterator[int]:
    return count(span.start) if span.stop is None else iter(range(span.start, span.stop))
