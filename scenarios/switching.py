"""Events whose branches are given by name, as events on rows."""

from collections import defaultdict
from collections.abc import Sequence

from grid.case import Case
from grid.errors import located
from scenarios.schema.disturbances import Event


def events_on_rows(events: Sequence[Event], case: Case) -> list[Event]:
    """The events in their order, followed by the further ones that they imply.

    Reclosing a branch that is open at one end also closes the switch there. A branch whose
    breakers are named one by one stays open until the last of them has reclosed.
    """
    directory, placed, implied = case.directory, list(events), []
    tripped: dict[int, set[int]] = defaultdict(set)  # by branch: its open breakers
    for index, event in sorted(enumerate(events), key=lambda pair: pair[1].step):
        if (name := event.branch) is None:
            continue
        find = directory.find_branch if event.action == "tap" else directory.find_switched
        with located(place=f"events[{index + 1}]"):
            position = find(name).position
        action, breaker = event.action, directory.breaker_named(name)
        if action == "trip" and breaker is not None:
            tripped[position].add(breaker)
        elif action == "reclose":
            tripped[position] = set() if breaker is None else tripped[position] - {breaker}
            action = "trip" if tripped[position] else action
            if (switch := directory.switch_at_open_end(position, name)) is not None:
                implied.append(event.model_copy(update={"branch": switch + 1}))
        placed[index] = event.model_copy(update={"branch": position + 1, "action": action})
    return placed + implied
