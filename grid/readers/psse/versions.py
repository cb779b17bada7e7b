"""What differs between the versions: the order of the sections, and where some fields stand."""

import re

VERSIONS = range(30, 36)

# The sections after the transformers, each with how the remark at its end may name it.
LATER_SECTIONS = {
    "area": r"AREA",
    "two-terminal": r"(TWO|2).TERMINAL",
    "vsc": r"VSC|VOLTAGE.SOURCE",
    "correction": r".*IMPEDANCE",
    "multi-terminal": r"MULTI.?TERMINAL",
    "multi-section": r"MULTI.?SECTION",
    "zone": r"ZONE",
    "transfer": r"INTER.?AREA",
    "owner": r"OWNER",
    "facts": r"FACTS",
    "switched shunt": r"SWITCHED.SHUNT",
    "gne": r"GNE",
    "induction": r"INDUCTION",
    "substation": r"SUBSTATION",
}


def later_sections(version: int) -> list[str]:
    order = list(LATER_SECTIONS)
    if version == 30:
        order.remove("switched shunt")
        order.insert(order.index("correction"), "switched shunt")
    return order


def section_named(label: str) -> str | None:
    return next((key for key, words in LATER_SECTIONS.items() if re.match(words, label)), None)


def has_nodes_inline(version: int, titles: str, node: str, following: str) -> bool:
    """Whether a record names the regulated node right after the regulated bus.

    Version 34 puts it last and version 35 there, but the titles of the columns have the last word.
    """
    if node in titles and following in titles:
        return titles.index(node) < titles.index(following)
    return version >= 35
