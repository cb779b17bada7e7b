"""Values as the objects of a response, cut into fragments."""

from itertools import pairwise

import numpy as np

from protocols.dnp3 import application, objects
from protocols.telecontrol.values import Values

ROOM = application.FRAGMENT_BYTES - application.RESPONSE_HEADER_BYTES
_HEADER_BYTES = 7
_SHORT_RUNS = 3  # points; with shorter ones on average, an index for each takes less room


class Response:
    """The objects of each fragment of a response."""

    def __init__(self) -> None:
        self.fragments = [b""]

    def add(self, values: Values, key: tuple[int, int]) -> None:
        """Present values go by ranges of indices, unless those are scattered."""
        octets, addresses = objects.encode(values, key), values.addresses
        starts = [0, *(np.flatnonzero(np.diff(addresses) != 1) + 1).tolist(), len(addresses)]
        indexed = key[0] in objects.EVENT_GROUPS or len(starts) > 8 + len(values) / _SHORT_RUNS
        if indexed:
            indices = addresses.astype("<u2").view(np.uint8).reshape(-1, 2)
            octets, starts = np.hstack([indices, octets]), [0, len(addresses)]
        for at, stop in pairwise(starts):
            while at < stop:
                count = min(self.room_for(octets.shape[1]), stop - at)
                if count < 1:
                    self.fragments.append(b"")
                    continue
                if indexed:
                    header = application.counted(*key, count)
                else:
                    header = application.ranged(*key, int(addresses[at]), count)
                self.fragments[-1] += header + octets[at : at + count].tobytes()
                at += count

    def room_for(self, size: int) -> int:
        """How many objects of so many octets the last fragment can still take."""
        return max(ROOM - _HEADER_BYTES - len(self.fragments[-1]), 0) // size
