"""The figure of the network: its buses, its branches with their flows, and its meters."""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Case
from gridloop.offline.observed import observed_flows
from gridloop.pages import network_chart
from gridloop.pages.drawing import Drawing
from gridloop.pages.model import Dataset, Figure, Menu
from gridloop.pages.network_chart import Scale
from store.history import Networks, case_topology, topologies

NO_METERS = Dataset({"element": []})
_ROUNDING_PU = 1e-6


def outside_limits(case: Case, vm: Floats) -> Bools:
    """A bus that is held at its limit is not outside it for the sake of rounding."""
    return (vm < case.buses.vm_min - _ROUNDING_PU) | (vm > case.buses.vm_max + _ROUNDING_PU)


@dataclass(frozen=True, eq=False)
class State:
    """What the diagram shows of one step, by bus and by branch. What is unknown is NaN."""

    vm: Floats
    outside: Bools  # of its voltage limits
    closed: Bools
    mw: Floats  # into the from end
    loading: Floats  # in percent

    @classmethod
    def at(cls, drawing: Drawing, estimator: str | None, step: int, v: Complexes) -> "State":
        """As that estimator has it, or else as it truly is."""
        case, vm, run_id = drawing.model, np.where(v != 0, np.abs(v), np.nan), drawing.run["run_id"]
        if case is None:
            base = case_topology(drawing.database, drawing.run["case_hash"])
            closed = [base, *topologies(drawing.database, run_id, base).values()][-1].closed
            return cls(vm, np.zeros(len(v), bool), closed, *np.full((2, len(closed)), np.nan))
        networks = Networks(drawing.database, run_id, estimator, case, step)
        topology = networks.topology_at(step)
        flows = observed_flows(networks.case_at(step), topology, v[None, drawing.columns])
        outside = outside_limits(case, vm[drawing.columns])[np.argsort(drawing.columns)]
        mw = flows.power[0, 0].real * case.base_mva
        return cls(vm, outside, topology.closed, mw, 100 * flows.loading[0])


def network_figure(
    drawing: Drawing,
    state: State,
    scale: Scale,
    caption: str,
    menu: Menu | None = None,
    meters: Dataset = NO_METERS,
) -> Figure:
    """A choice of `menu` gives each bus a "value" in place of its voltage.

    Each row has an "element": buses count from 0, and branches go on from there.
    """
    grid, (xy, _), n_bus = drawing.grid, drawing.places, len(drawing.labels)
    (x, y), (x2, y2) = (xy[end].T for end in grid.ends.T)
    size = np.nan_to_num(np.abs(state.mw))
    flows = {"mw": state.mw, "loading": state.loading, "share": size / (size.max(initial=0) or 1)}
    elements: Ints = np.arange(n_bus + len(size))
    buses = {
        "element": elements[:n_bus].tolist(),
        "bus": grid.numbers.tolist(),
        "label": drawing.labels,
    }
    data = {
        "main": Dataset(
            buses, {"x": xy[:, 0], "y": xy[:, 1], "value": state.vm, "outside": state.outside * 1.0}
        ),
        "branches": Dataset(
            {"element": elements[n_bus:].tolist(), "label": drawing.branch_labels},
            {"x": x, "y": y, "x2": x2, "y2": y2, "closed": state.closed * 1.0, **flows},
        ),
    }
    data |= {"meters": meters} if n_bus <= network_chart.DETAILED_BUSES else {}
    caption += " Dashed is open, and a red ring or line is past a limit."
    caption += "" if drawing.places[1] else " The layout is no map."
    return Figure("network", "Network", caption, network_chart.network(n_bus, scale), data, menu)
