"""What a read, or an unsolicited response, takes from an outstation."""

from collections.abc import Collection, Sequence

import numpy as np

from protocols.dnp3 import application, objects
from protocols.dnp3.application import CLASSES, Block, Iin
from protocols.dnp3.events import EventQueue
from protocols.dnp3.objects import GROUPS, VARIATIONS
from protocols.dnp3.responses import Response
from protocols.telecontrol.values import Values

_LONGEST_EVENT = 17  # octets, with its index
_MOST_HEADERS = 32


def class_of(format: str) -> int:
    """Breakers are in class 1, analog inputs in 2, and counters in 3."""
    return {"single": 1, "double": 1, "counter": 3}.get(format, 2)


class ReadResponse:
    """The response to one read.

    Events come before present values, so that a master ends up with the newest.
    """

    def __init__(self, static: Sequence[Values], queues: Sequence[EventQueue]) -> None:
        self._static, self._queues = static, queues
        self.response, self.errors = Response(), Iin(0)
        self.taken: dict[EventQueue, int] = {}  # up to which event

    def answer(self, request: bytes) -> None:
        found = list(application.blocks(request, with_objects=False))
        if len(found) > _MOST_HEADERS:
            self.errors, found = Iin.PARAMETER_ERROR, []
        for block in sorted(found, key=lambda block: not _asks_for_events(block)):
            if block.group == CLASSES and block.variation in (1, 2, 3, 4):
                self._class(block)
            elif block.group in {key[0] for key in VARIATIONS} and (
                not block.variation or (block.group, block.variation) in VARIATIONS
            ):
                self._group(block)
            else:
                self.errors |= Iin.OBJECT_UNKNOWN

    def fill_one_fragment(self, classes: Collection[int]) -> None:
        for queue in self._queues:
            if class_of(queue.format) in classes:
                self._events(queue, GROUPS[queue.format][1], self.response.room_for(_LONGEST_EVENT))

    def _class(self, block: Block) -> None:
        if block.variation == 1:
            for values in self._static:
                self.response.add(values, GROUPS[values.format][0])
        else:
            self._counted(
                [q for q in self._queues if class_of(q.format) == block.variation - 1], block
            )

    def _group(self, block: Block) -> None:
        if _asks_for_events(block):
            self._counted([q for q in self._queues if GROUPS[q.format][1][0] == block.group], block)
            return
        found = 0
        for values in (
            table for table in self._static if GROUPS[table.format][0][0] == block.group
        ):
            if block.indices is not None:
                values = values[np.isin(values.addresses, block.indices)]
            elif block.count is not None:
                first = block.span.start if block.span else 0
                values = values[
                    (values.addresses >= first) & (values.addresses < first + block.count)
                ]
            self.response.add(values, _key(block, GROUPS[values.format][0], values.quality.any()))
            found += len(values)
        if found < (block.count or 0):
            self.errors |= Iin.PARAMETER_ERROR

    def _counted(self, queues: list[EventQueue], block: Block) -> None:
        if block.span is not None or block.indices is not None:
            self.errors |= Iin.PARAMETER_ERROR
            return
        left = sum(map(len, queues)) if block.count is None else block.count
        for queue in queues:
            left -= self._events(queue, _key(block, GROUPS[queue.format][1], False), left)

    def _events(self, queue: EventQueue, key: tuple[int, int], most: int) -> int:
        if queue in self.taken or not (count := min(len(queue), most)):
            return 0
        self.response.add(queue.oldest(count), key)
        self.taken[queue] = queue.first + count
        return count


def _asks_for_events(block: Block) -> bool:
    return block.group in objects.EVENT_GROUPS or (block.group == CLASSES and block.variation > 1)


def _key(block: Block, usual: tuple[int, int], flawed: np.bool_ | bool) -> tuple[int, int]:
    """The variation that is asked for, unless it would hide flags, is packed, or is relative."""
    if (variation := VARIATIONS.get(key := (block.group, block.variation))) is None:
        return usual
    if flawed and not variation.flags:
        return GROUPS[variation.format][0]
    return usual if variation.packed_bits or variation.time == "relative" else key
