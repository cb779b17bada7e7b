"""What ties one state to the next: the process terms of a window."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from estimator.fitting.inputs import injection_sizes, power_flow_inputs
from estimator.fitting.readings import Metering, Network, Readings
from estimator.fitting.terms import Pattern, Place, Terms
from estimator.options import Options
from estimator.rotation import angle_changes
from estimator.transition import Transition
from grid.arrays import Complexes, Floats
from grid.case import Case
from grid.equations import MeterModel
from grid.transition import advance

_PROCESS_SIGMA = 0.01  # of a filter that is told nothing
_PROBES = 32  # random steps from which variances are taken, to about 25%


@dataclass(frozen=True)
class ProcessStep:
    """From one scan's state to the next one's."""

    f: Complexes
    span: int  # in steps
    terms: Callable[[Complexes, Complexes, int], Terms]  # of both states, and the first one's place
    switched: bool


class VoltageProcess:
    """v[k+1] − F v[k] is white, with `process_sigma` in each real and imaginary part."""

    def __init__(self, case: Case, options: Options) -> None:
        self._n, self._variance = case.n_bus, (options.process_sigma or _PROCESS_SIGMA) ** 2
        self.transition = Transition(options.transition, case.n_bus)

    @property
    def pattern(self) -> Pattern:
        """Over two states. Row 2i is bus i's real part, and row 2i + 1 its imaginary part."""
        bus = np.arange(self._n)
        old = np.tile(bus, (self._n, 1)) if self.transition.is_full else bus[:, None]
        columns = np.repeat(np.column_stack([old, self._n + bus]), 2, axis=0)
        return Pattern(np.arange(2 * self._n + 1) * columns.shape[1], columns.ravel())

    def step(self, old: Readings, new: Readings) -> ProcessStep:
        f, span = self.transition.between(old, new, self._variance), new.step - old.step
        real = np.column_stack([-f.conj(), np.ones(self._n)])
        jacobian = np.stack([real, 1j * real], axis=1).ravel()
        weight = np.repeat(new.network.live / (span * self._variance), 2)

        def terms(before: Complexes, after: Complexes, state: int) -> Terms:
            residual = (advance(f, before) - after).view(float)
            return Terms(Place("process", state), residual, jacobian, weight)

        return ProcessStep(f, span, terms, old.network is not new.network)

    def by_quantity(self, terms: Terms, after: Complexes) -> Terms:
        """A step's rows, rotated so that each bus has one for magnitude and one for angle."""
        phase = np.divide(after, np.abs(after), out=np.ones_like(after), where=after != 0)
        residual = (terms.residual.view(complex) * phase.conj()).view(float)
        jacobian = (terms.jacobian.reshape(self._n, -1) * phase[:, None]).ravel()
        return Terms(terms.place, residual, jacobian, terms.weight)

    def variance_of(self, pattern: Pattern, jacobian: Complexes, v: Complexes) -> Floats:
        """The diagonal of H·Q·Hᵀ: the variance that one step adds to each of these rows."""
        rows = len(pattern.indptr) - 1
        return self._variance * np.bincount(pattern.rows, np.abs(jacobian) ** 2, rows)


class InjectionProcess:
    """g(v[k+1]) − g(v[k]) is white, where g gives a power flow's inputs.

    Voltages then move together as the network makes them, and switching is no surprise.
    """

    def __init__(self, metering: Metering, options: Options) -> None:
        assert options.load_sigma is not None
        self._metering, case = metering, metering.case
        self.transition = Transition(1.0, case.n_bus)
        sigma = options.load_sigma * injection_sizes(case)
        for bus, extra in options.injection_sigma.items():
            index = case.bus_index(int(bus))
            sigma[index] = np.hypot(sigma[index], extra)
        self._inputs = Network(MeterModel(case, power_flow_inputs(case, options.load_sigma, sigma)))
        self._probes: tuple[Network, Complexes] | None = None
        one = self._inputs.pattern
        self._order = np.argsort(np.tile(one.rows, 2), kind="stable")
        both = np.concatenate([one.columns, one.columns + case.n_bus])
        self.pattern = Pattern(2 * one.indptr, both[self._order])

    def step(self, old: Readings, new: Readings) -> ProcessStep:
        first, second = self._inputs_under(old.network), self._inputs_under(new.network)
        span, model = new.step - old.step, second.model
        f = self.transition.between(old, new, self._angle_variance(new))
        variance, rotated = span * model.sigma**2, np.angle(f[model.bus]) * model.is_angle
        if (rotation := self.transition.rotation) is not None:
            variance += rotation.variance[model.bus] * model.is_angle
        weight = self._metering.capped(second.active / variance, second.gain)

        def terms(before: Complexes, after: Complexes, state: int) -> Terms:
            was, old_jacobian = first.linearise(before)
            now, new_jacobian = second.linearise(after)
            change = was + rotated - now
            change[model.is_angle] = np.angle(np.exp(1j * change[model.is_angle]))
            jacobian = np.concatenate([-old_jacobian, new_jacobian])[self._order]
            return Terms(Place("process", state), change, jacobian, weight)

        return ProcessStep(f, span, terms, first is not second)

    def by_quantity(self, terms: Terms, after: Complexes) -> Terms:
        return terms

    def variance_of(self, pattern: Pattern, jacobian: Complexes, v: Complexes) -> Floats:
        moves, islands = self._random_steps(), self._inputs.islands
        if (rotation := self.transition.rotation) is not None:
            reference = islands.reference[islands.label]
            moves = moves * np.exp(1j * angle_changes(self._inputs.flat, v))[reference, None]
            moves += np.outer(1j * v * np.sqrt(rotation.variance), (-1.0) ** np.arange(_PROBES))
        shape = len(pattern.indptr) - 1, len(moves)
        rows = sparse.csr_array((jacobian.conj(), pattern.columns, pattern.indptr), shape)
        return ((rows @ moves).real ** 2).mean(axis=1)

    def _angle_variance(self, readings: Readings) -> float:
        """The mean of what one step gives the angles that are metered."""
        if not self._metering.has_angles:
            return 0.0
        buses = np.unique(readings.network.model.bus[readings.network.model.is_angle])
        across = (self._random_steps()[buses] * self._inputs.flat[buses, None].conj()).imag
        return float(np.mean(across**2))

    def _random_steps(self) -> Complexes:
        """Changes of the voltages in one step, drawn once for each topology."""
        inputs = self._inputs
        if self._probes is None or self._probes[0] is not inputs:
            n = len(inputs.live)
            jacobian = inputs.model.jacobian(inputs.flat)
            weight = self._metering.capped(inputs.active / inputs.model.sigma**2, inputs.gain)
            # A spare reference has no row for its angle, so it counts as standing still.
            spare = np.isin(np.arange(n), inputs.islands.reference)
            moving = inputs.live & ~(spare & ~inputs.model.is_angle[::2])
            rows = np.flatnonzero(inputs.active & moving[inputs.model.bus])
            live = np.flatnonzero(np.tile(moving, 2))
            shocks = np.random.default_rng(0).standard_normal((len(rows), _PROBES))
            moves = np.zeros((2 * n, _PROBES))
            if len(rows):
                square = jacobian[rows][:, live].tocsc()
                moves[live] = splu(square).solve(shocks / np.sqrt(weight[rows, None]))
            self._probes = inputs, moves[:n] + 1j * moves[n:]
        return self._probes[1]

    def _inputs_under(self, network: Network) -> Network:
        self._inputs = self._inputs.under(network.model.topology, network.model.case)
        return self._inputs


Process = VoltageProcess | InjectionProcess


def make_process(metering: Metering, options: Options) -> Process:
    if options.load_sigma is None:
        return VoltageProcess(metering.case, options)
    return InjectionProcess(metering, options)
