"""The switches that get no row of their own, so that their names still mean something."""

from collections.abc import Iterator

from grid.case import Case
from grid.naming import InnerSwitch
from grid.readers.pandapower.elements import links, name_of
from grid.readers.pandapower.loading import Net

SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def inner_switches(net: Net, case: Case) -> Iterator[InnerSwitch]:
    with_rows, closed = set(case.branches.source_id), case.branches.closed
    positions = {
        (link.table, link.index, bus): position
        for position, link in enumerate(links(net))
        for bus in link.buses
    }
    for r in net.switch.itertuples():
        if (source_id := f"switch {r.Index}") in with_rows:
            continue
        names = name_of(r), source_id
        if r.et == "b":
            what = f"a closed switch whose buses {r.bus} and {r.element} were joined into one"
            yield InnerSwitch(names, f"{what}; to switch it, save it open or give it a z_ohm")
        elif (position := positions.get((SWITCHED.get(r.et, ""), r.element, r.bus))) is not None:
            branch = case.branches.source_id[position]
            if r.closed and closed[position]:
                yield InnerSwitch(names, f"a closed breaker of {branch}; name that", position)
            else:
                what = f"a switch of {branch}, which it cannot close alone; name that"
                yield InnerSwitch(names, what)
