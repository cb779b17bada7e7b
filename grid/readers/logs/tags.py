"""Matches the names in a log with those of its tag list."""

import logging
from collections.abc import Collection, Sequence

from grid.errors import InputError
from grid.naming import folded
from grid.readers.meter_list import Tag
from grid.readers.sheet import listed

logger = logging.getLogger(__name__)


class TagList:
    """The tags that the user listed, found by name."""

    def __init__(self, tags: Sequence[Tag], source: object) -> None:
        self.tags, self._source = tags, source
        self.positions: dict[str, int] = {}  # by folded name
        for position, tag in enumerate(tags):
            if self.positions.setdefault(folded(tag.name), position) != position:
                raise InputError(
                    f"two meters are named {tag.name!r}; give each its own name", source
                )

    def report_absent(self, found: Collection[int], log: object) -> None:
        if not found:
            raise InputError(
                f"it has none of the tags of {self._source}, such as {self.tags[0].name!r}", log
            )
        if absent := [tag.name for position, tag in enumerate(self.tags) if position not in found]:
            logger.warning(
                "%s: these tags of %s are not in it: %s", log, self._source, listed(absent)
            )
