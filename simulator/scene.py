"""What the plant's SimPy processes share."""

import simpy

from grid.case import Topology
from grid.equations import MeterModel
from simulator.sample import Sample


class Scene:
    """The part of the plant that fault processes read and change."""

    def __init__(self, model: MeterModel, seed: int) -> None:
        self.env, self.seed, self.case = simpy.Environment(), seed, model.case
        self.model = model  # of the true case, under the true topology
        self.sample = Sample(-1)  # of the step that is being made, or else of the latest

    @property
    def topology(self) -> Topology:
        return self.model.topology
