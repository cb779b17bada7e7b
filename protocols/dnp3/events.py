"""The events that one master has not yet confirmed."""

from collections import deque

from protocols.telecontrol.values import Values, joined


class EventQueue:
    """The event buffer of one table. When it is full, the oldest events are dropped."""

    def __init__(self, format: str, capacity: int) -> None:
        self.format, self._capacity = format, capacity
        self._batches: deque[Values] = deque()
        self.first = self.stop = 0  # the numbers of the oldest one and of the next to come
        self.overflowed = False  # until it has been emptied

    def __len__(self) -> int:
        return self.stop - self.first

    def add(self, values: Values) -> None:
        if len(values):
            self._batches.append(values)
            self.stop += len(values)
        if len(self) > self._capacity:
            self.drop(self.stop - self._capacity)
            self.overflowed = True

    def oldest(self, most: int) -> Values:
        """There must be some."""
        batches, count = [], 0
        for batch in self._batches:
            batches.append(batch)
            if (count := count + len(batch)) >= most:
                break
        return joined(batches)[:most]

    def drop(self, up_to: int) -> None:
        while self.first < up_to:
            batch = self._batches.popleft()
            count = min(len(batch), up_to - self.first)
            self.first += count
            if count < len(batch):
                self._batches.appendleft(batch[count:])
        self.overflowed &= bool(self._batches)
