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
    """A reading is fresh if it has been sent since the last scan.

    An answer to an interrogation is not, if the point has a deadband: the outstation may give the
    value that it last reported. Any other value of such a point is held.
    """

    def __init__(self, name: str, points: Points, protocol: str) -> None:
        self.name, self.points, self._protocol = name, points, protocol
        count = len(points.signals)
        self.numbers, self.quality = np.zeros(count), np.zeros(count, np.uint8)
        self.times_ms = np.full(count, NO_TIME)
        self.known, self.fresh, self.brought = np.zeros((3, count), bool)
        self.came_as = np.full(count, "", object)  # where that is not its listed format
        self.is_whole = False  # whether it has been interrogated, and has missed nothing since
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

    def doubt(self) -> None:
        self.is_whole = False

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
        self.times_ms[at], self.known[at], self.brought[at] = values.times_ms, True, True
        self.fresh[at] = cause != Cause.ASKED or ~(self.points.deadbands[at] > 0)
        fits = self._fits(values.format)[at]
        self.came_as[at] = "" if fits.all() else np.where(fits, "", values.format)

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
        return np.where(self.came_as.astype(bool), np.nan, self.points.values(self.numbers))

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
                reception.lack(self.name, signals[which], quality)
