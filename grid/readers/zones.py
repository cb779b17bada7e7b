"""What a UTC offset or a zone's abbreviation after a time stands for."""

import re
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

from grid.errors import InputError

_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7},
    **{"MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "JST": 9, "NZST": 12, "NZDT": 13},
}
_SHARED = {"CST": "US Central time, not China's"}
_OFFSET = re.compile(r"[A-Za-z]*([+-])(\d\d?):?([0-5]\d)?")
_LEAST_OFFSET_S, _MOST_OFFSET_S = -12 * 3600, 14 * 3600  # of the zones that exist
_NEARBY_DAYS = (0, -1, 1, -91, 91, -182, 182)  # to find both summer and winter time


class Zones:
    """An abbreviation that the user's `zone` uses means that zone."""

    def __init__(self, zone: ZoneInfo | None) -> None:
        self._zone = zone
        self.assumed = ""  # what had to be taken for granted

    def offset_s(self, written: str, wall_s: float) -> float:
        """`wall_s` is the time before it, in seconds since 1970."""
        if found := _OFFSET.fullmatch(written):
            sign = -1 if found[1] == "-" else 1
            return checked_offset(sign * (3600 * int(found[2]) + 60 * int(found[3] or 0)))
        name = written.upper()
        if self._zone and (offset := _offset_in(self._zone, name, wall_s // 86_400)) is not None:
            return offset
        if name not in _HOURS:
            mend = "write a UTC offset, or give a log's zone with --timezone"
            raise InputError(f"the zone {written!r} is unknown or has several meanings; {mend}")
        if name in _SHARED:
            self.assumed = f"{name} is read as {_SHARED[name]}; --timezone settles it"
        return 3600 * _HOURS[name]


def checked_offset(offset_s: int) -> int:
    """The end of an interval, as in 14:00-15:00, looks like an offset."""
    if not _LEAST_OFFSET_S <= offset_s <= _MOST_OFFSET_S:
        raise InputError(
            f"no zone is {offset_s / 3600:+g} hours from UTC; of an interval, give only one end"
        )
    return offset_s


@cache
def _offset_in(zone: ZoneInfo, name: str, day: float) -> float | None:
    for days in _NEARBY_DAYS:
        moment = datetime(1970, 1, 1, 12, tzinfo=zone) + timedelta(day + days)
        if (moment.tzname() or "").upper() == name:
            return (moment.utcoffset() or timedelta()).total_seconds()
    return None
