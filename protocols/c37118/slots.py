"""Lines up a stream's frames with the steps of a run, by their timestamps."""

from protocols.c37118.data import Data

_LARGEST_MISALIGNMENT_S = 0.02
_ROUNDING_S = 2e-6  # stamps and the origin are whole microseconds
_MISSED_FRAMES = 3  # beyond a slot's worth, before a stream counts as off the grid of slots


class Slots:
    """One stream's frames. Slot k is the instant origin + k·period, and gets the nearest frame.

    That must lie within a quarter of a period of it, half the stream's own interval, and 20 ms.
    """

    def __init__(self, origin_us: int, period_s: float, kept: int) -> None:
        self._origin_us, self._period_s, self._kept = origin_us, period_s, kept
        self._waiting: dict[int, Data] = {}
        self._released = -1
        self._latest: Data | None = None
        self._latest_slot: int | None = None
        self._unaligned = 0  # frames in a row that served no slot

    def __contains__(self, slot: int) -> bool:
        return slot in self._waiting

    def offer(self, data: Data) -> int | None:
        """The slot that it is for, even if that has been released."""
        slot, self._latest = self._nearest(data), data
        if (distance_s := abs(self.offset_s(data, slot))) > self._tolerance_s(data):
            self._unaligned += 1
            return None
        self._latest_slot, self._unaligned = slot, 0
        rival = self._waiting.get(slot)
        if slot > self._released and not (rival and abs(self.offset_s(rival, slot)) < distance_s):
            self._waiting[slot] = data
            if len(self._waiting) > self._kept:
                del self._waiting[next(iter(self._waiting))]
        return slot

    def release(self, slot: int) -> Data | None:
        """Earlier slots go with it, and latecomers for any of them are dropped."""
        self._released, data = slot, self._waiting.get(slot)
        for earlier in [waiting for waiting in self._waiting if waiting <= slot]:
            del self._waiting[earlier]
        return data

    def offset_s(self, data: Data, slot: int) -> float:
        return (data.time_us - self._origin_us) / 1e6 - slot * self._period_s

    def has_passed(self, slot: int) -> bool:
        """Whether a frame for a later slot has come."""
        return self._latest_slot is not None and self._latest_slot > slot

    def is_due(self, slot: int) -> bool:
        """A stream that is slower than the slots owes a frame only at its own instants."""
        latest = self._latest
        interval_s = latest.configuration.interval_s if latest else 0.0
        if latest is None or interval_s <= 1.01 * self._period_s or self.is_off_grid:
            return True
        behind_s = self.offset_s(latest, slot) % interval_s
        return min(behind_s, interval_s - behind_s) <= self._tolerance_s(latest)

    @property
    def is_off_grid(self) -> bool:
        """Whether frames keep coming, and none lies near a slot."""
        interval_s = self._latest.configuration.interval_s if self._latest else 0.0
        frames_a_slot = self._period_s / interval_s if interval_s else 1
        return self._unaligned >= frames_a_slot + _MISSED_FRAMES

    def _nearest(self, data: Data) -> int:
        return round(self.offset_s(data, 0) / self._period_s)

    def _tolerance_s(self, data: Data) -> float:
        interval_s = data.configuration.interval_s or self._period_s
        return min(self._period_s / 4, interval_s / 2, _LARGEST_MISALIGNMENT_S) + _ROUNDING_S
