"""The two accounts of what moves at random. Each has two rows of u = g(v) for each bus."""

from typing import Literal, Protocol

import numpy as np

from estimator.fitting.inputs import injection_sizes, power_flow_inputs
from estimator.fitting.readings import Network
from estimator.fitting.terms import Pattern
from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Case
from grid.equations import MeterModel

# Where the loads model begins. Each row's size is then learned.
_GENERATION_SHARE = 0.5  # generators follow the sum of the loads, which is steadier than each
_LEAST_PART = 0.3  # of a load's apparent power, for its P and for its Q
_LEAST_SIZE = 0.03  # of the mean injection


class ProcessModel(Protocol):
    """u = g(v) is a random walk. A row's size is the manual's scale sⱼ."""

    @property
    def name(self) -> Literal["loads", "linear"]: ...

    pattern: Pattern
    sizes: Floats  # by row: its step is about q times this
    groups: Ints  # by row: those of a kind, whose steps are learned together as well
    is_angle: Bools  # the rows that hold an island's common angle
    is_typical: Bools  # the rows whose steps are reported as the level of the noise
    typical_step: float  # the q that the first poles are placed for
    step_prior: tuple[float, float]  # the median of q, on the safe side, and the σ of log q
    grid_jump: float  # a scan that calls for so many times q² is a jump of the whole grid
    test_margin: float  # on q² in the tests, as rows differ from their sizes until that is learned

    def change(
        self, before: Floats, v: Complexes, network: Network
    ) -> tuple[Floats, Complexes, Floats]:
        """g(v) − before, its Jacobian J, and each row's strength |J|², which is 0 if it is dead."""

    def inputs(self, v: Complexes, network: Network) -> Floats:
        """g(v)."""

    def predict(self, inputs: Floats, v: Complexes, predicted: Complexes) -> Floats:
        """What `inputs`, remembered at `v`, become when that is carried to `predicted`."""


class LoadsModel:
    """u is what a power flow is given. Switching leaves it as it is."""

    name: Literal["loads"] = "loads"
    typical_step, test_margin = 0.002, 3.0
    step_prior = 0.005, 1.5
    grid_jump = 25.0  # loads move together, so all may take a step of 5σ as one

    def __init__(self, case: Case) -> None:
        self._rows = Network(MeterModel(case, power_flow_inputs(case, 1.0, np.ones(case.n_bus))))
        model = self._rows.model
        self.pattern, self.is_angle = self._rows.pattern, model.is_angle
        self.sizes = np.where(np.isin(model.kind, ("p", "q")), _power_sizes(case), model.sigma)
        generating = np.isin(model.bus, case.generators.bus[case.generators.running])
        role = np.where(generating, 2, case.buses.load[model.bus] != 0)
        self.groups = 3 * np.unique(model.kind, return_inverse=True)[1] + role
        loads = (model.kind == "p") & (role == 1)
        self.is_typical = loads if loads.any() else ~self.is_angle

    def change(
        self, before: Floats, v: Complexes, network: Network
    ) -> tuple[Floats, Complexes, Floats]:
        rows = self._under(network)
        now, jacobian = rows.linearise(v)
        change = now - before
        change[self.is_angle] = np.angle(np.exp(1j * change[self.is_angle]))
        return change, jacobian, rows.gain * rows.active

    def inputs(self, v: Complexes, network: Network) -> Floats:
        return self._under(network).linearise(v)[0]

    def predict(self, inputs: Floats, v: Complexes, predicted: Complexes) -> Floats:
        buses, inputs = self._rows.model.bus[self.is_angle], inputs.copy()
        inputs[self.is_angle] += np.angle(predicted[buses] * v[buses].conj())
        return inputs

    def _under(self, network: Network) -> Network:
        self._rows = self._rows.under(network.model.topology, network.model.case)
        return self._rows


class LinearModel:
    """v[k+1] = F v[k] + ξ. A bus's two rows lie along its voltage and across it."""

    name: Literal["linear"] = "linear"
    typical_step, test_margin = 0.0005, 1.0
    step_prior = 0.01, 3.0
    grid_jump = 4.0

    def __init__(self, case: Case) -> None:
        rows = 2 * case.n_bus
        self.pattern = Pattern(np.arange(rows + 1), np.arange(rows) // 2)
        self.sizes, self.groups = np.ones(rows), np.arange(rows) % 2
        self.is_angle, self.is_typical = np.zeros(rows, bool), np.ones(rows, bool)

    def change(
        self, before: Floats, v: Complexes, network: Network
    ) -> tuple[Floats, Complexes, Floats]:
        phase = unit(before.view(complex))
        change = ((v - before.view(complex)) * phase.conj()).view(float)
        return change, np.outer(phase, [1, 1j]).ravel(), np.repeat(1.0 * network.live, 2)

    def inputs(self, v: Complexes, network: Network) -> Floats:
        return v.view(float)

    def predict(self, inputs: Floats, v: Complexes, predicted: Complexes) -> Floats:
        return predicted.view(float)


def _power_sizes(case: Case) -> Floats:
    """Of P and of Q by bus, in turn."""
    generators, running, load = case.generators, case.generators.running, case.buses.load
    output = np.bincount(generators.bus[running], np.abs(generators.power[running]), case.n_bus)
    parts = np.maximum(np.abs([load.real, load.imag]), _LEAST_PART * np.abs(load))
    least = _LEAST_SIZE * injection_sizes(case).mean()
    return np.maximum(np.hypot(parts, _GENERATION_SHARE * output), least).T.ravel()


def unit(v: Complexes) -> Complexes:
    """v / |v|, and 1 at a dead bus."""
    v = v + (v == 0)
    return v * (1 / np.sqrt(v.real**2 + v.imag**2))
