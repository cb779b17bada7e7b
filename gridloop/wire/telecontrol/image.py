"""What a master knows of one outstation's points, and what a scan takes of that."""

import numpy as np

from grid.arrays import Bools, Floats, Ints
from gridloop.wire.reception import Reception
from gridloop.wire.telecontrol.layout import Points
from protocols.telecontrol.master import Cause
from protocols.telecontrol.values import NO_TIME, Quality, Values
from scenarios.typed_list import address_space

_FLOATS, _INTEGERS = ("float32", "float64"), ("int16", "int32")


class Image:
    """A master's process image of one outstation.

    A reading is fresh if it has been sent since the last scan. The exception is an interrogation's
    answer for a point with a deadband, which may be the value that was last reported. A point with
    a deadband is held while it is not fresh.
    """

    def __init__(self, name: str, points: Points, protocol: str) -> None:
        self.name, self.points, self._protocol = name, points, protocol
        count = len(points.signals)
        self.numbers, self.quality = np.zeros(count), np.zeros(count, np.uint8)
        self.times_ms = np.full(count, NO_TIME)
        self.known, self.fresh = np.zeros((2, count), bool)
        self.received = np.zeros(count, bool)  # since the last interrogation began
        self.wrong_format = np.full(count, "", object)  # the format, where it is not as listed
        self.is_interrogated = False  # and has missed no change since
        spaces = {
            format: address_space(protocol, format) for format in set(points.formats.tolist())
        }
        self._positions: dict[str, Ints] = {}  # by space, in the order of their addresses
        for space in set(spaces.values()):
            members = np.flatnonzero(
                np.isin(points.formats, [f for f in spaces if spaces[f] == space])
            )
            self._positions[space] = members[np.argsort(points.addresses[members])]
        self._sorted = {
            space: points.addresses[members] for space, members in self._positions.items()
        }
        self._fitting: dict[str, Bools] = {}

    @property
    def must_be_read(self) -> Bools:
        return np.isnan(self.points.deadbands)

    def require_interrogation(self) -> None:
        self.is_interrogated = False

    def take(self, values: Values, cause: Cause) -> None:
        """Those that are not listed are passed over."""
        if (space := address_space(self._protocol, values.format)) not in self._sorted:
            return
        addresses = self._sorted[space]
        places = addresses.searchsorted(values.addresses).clip(max=len(addresses) - 1)
        if not (listed := addresses[places] == values.addresses).all():
            values, places = values[listed], places[listed]
        at = self._positions[space][places]
        self.numbers[at], self.quality[at] = values.numbers, values.quality
        self.times_ms[at], self.known[at], self.received[at] = values.times_ms, True, True
        self.fresh[at] = cause != Cause.ASKED or ~(self.points.deadbands[at] > 0)
        fits = self._fits(values.format)[at]
        self.wrong_format[at] = "" if fits.all() else np.where(fits, "", values.format)

    def _fits(self, format: str) -> Bools:
        """By point. In DNP3 any analog variation gives the same number, but integers round it."""
        if format not in self._fitting:
            alike = [format]
            if self._protocol == "dnp3" and format in (*_FLOATS, *_INTEGERS):
                alike = [*_INTEGERS, *_FLOATS * (format in _FLOATS)]
            self._fitting[format] = np.isin(self.points.formats, alike)
        return self._fitting[format]

    def values(self) -> Floats:
        """By point; NaN where its number means nothing."""
        return np.where(self.wrong_format.astype(bool), np.nan, self.points.values(self.numbers))

    def hand_over(self, reception: Reception, stale: Bools | bool = False) -> None:
        signals, values = self.points.signals, self.values()
        reception.take(signals, values)
        reception.hold(signals[~self.fresh])
        lacking = {
            "stale": stale | (self.quality == Quality.OLD),
            "invalid": (self.quality & ~np.uint8(Quality.OLD) > 0) | ~np.isfinite(values),
            "missing": ~self.known | (self.must_be_read & ~self.fresh),
        }
        for quality, which in lacking.items():
            if which.any():
                reception.mark_gap(self.name, signals[which], quality)
