"""What ties one state to the next: the rows of the process noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from estimator.fitting.normal import Pattern, Terms
from estimator.fitting.readings import Metering, Network, Readings
from estimator.options import Options
from estimator.transition import Transition
from grid.arrays import Complexes, Floats
from grid.case import BusType, Case
from grid.equations import MeterModel
from grid.meters import Meter
from grid.transition import advance

_SETPOINT_SHARE = 0.01  # a held voltage moves by this share of `load_sigma`
_PROBES = 32


@dataclass(frozen=True)
class Link:
    """From one scan's state to the next one's."""

    f: Complexes
    steps: int
    terms: Callable[[Complexes, Complexes], Terms]
    switched: bool


class VoltageProcess:
    """v[k+1] − F v[k] is white, with `process_sigma` in each real and imaginary part."""

    def __init__(self, case: Case, options: Options) -> None:
        self._n, self._variance = case.n_bus, options.process_sigma**2
        self.transition = Transition(options.transition, case.n_bus)

    @property
    def pattern(self) -> Pattern:
        """Over two states. Row 2i is bus i's real part, and row 2i + 1 its imaginary part."""
        bus = np.arange(self._n)
        old = np.tile(bus, (self._n, 1)) if self.transition.is_full else bus[:, None]
        columns = np.repeat(np.column_stack([old, self._n + bus]), 2, axis=0)
        return Pattern(np.arange(2 * self._n + 1) * columns.shape[1], columns.ravel())

    def link(self, old: Readings, new: Readings) -> Link:
        f, steps = self.transition.between(old.step, new.step), new.step - old.step
        real = np.column_stack([-f.conj(), np.ones(self._n)])
        slope = np.stack([real, 1j * real], axis=1).ravel()
        weight = np.repeat(new.network.live / (steps * self._variance), 2)

        def terms(before: Complexes, after: Complexes) -> Terms:
            return Terms((advance(f, before) - after).view(float), slope, weight)

        return Link(f, steps, terms, old.network is not new.network)

    def by_quantity(self, terms: Terms, after: Complexes) -> Terms:
        """A link's rows, turned so that each bus has one for magnitude and one for angle."""
        turn = np.divide(after, np.abs(after), out=np.ones_like(after), where=after != 0)
        residual = (terms.residual.view(complex) * turn.conj()).view(float)
        return Terms(
            residual, (terms.slope.reshape(self._n, -1) * turn[:, None]).ravel(), terms.weight
        )

    def spread(self, pattern: Pattern, slope: Complexes) -> Floats:
        """The variance that one step adds to each of these rows."""
        return self._variance * np.bincount(
            pattern.rows, np.abs(slope) ** 2, len(pattern.indptr) - 1
        )


class InjectionProcess:
    """What a power flow is given changes by white noise: injections, and held voltages.

    Voltages then move together as the network makes them, and switching is no surprise.
    """

    def __init__(self, metering: Metering, options: Options) -> None:
        self._metering = metering
        self.transition = Transition(1.0, metering.case.n_bus)
        meters = _power_flow_inputs(metering.case, options)
        self._own = Network(MeterModel(metering.case, meters))
        self._turn = np.ones(len(meters), complex)
        self._spread: tuple[Network, Floats] | None = None
        one = self._own.pattern
        self._order = np.argsort(np.tile(one.rows, 2), kind="stable")
        both = np.concatenate([one.columns, one.columns + metering.case.n_bus])
        self.pattern = Pattern(2 * one.indptr, both[self._order])

    def link(self, old: Readings, new: Readings) -> Link:
        first, second = self._under(old.network), self._under(new.network)
        steps, model = new.step - old.step, second.model
        weight = self._metering.limit(second.active / (steps * model.sigma**2), second)

        def terms(before: Complexes, after: Complexes) -> Terms:
            was, old_slope = first.linearise(before, first.form, self._turn)
            now, new_slope = second.linearise(after, second.form, self._turn)
            change = was - now
            change[model.is_angle] = np.angle(np.exp(1j * change[model.is_angle]))
            return Terms(change, np.concatenate([-old_slope, new_slope])[self._order], weight)

        return Link(self.transition.between(0, 1), steps, terms, first is not second)

    def by_quantity(self, terms: Terms, after: Complexes) -> Terms:
        return terms

    def spread(self, pattern: Pattern, slope: Complexes) -> Floats:
        moves = self._moves(self._own)
        rows = sparse.csr_array(
            (slope.conj(), pattern.columns, pattern.indptr), (len(pattern.indptr) - 1, len(moves))
        )
        return ((rows @ moves).real ** 2).mean(axis=1)

    def _moves(self, own: Network) -> Complexes:
        """Random changes of the voltages in one step, drawn once for each topology."""
        if self._spread is None or self._spread[0] is not own:
            n = len(own.live)
            jacobian = own.model.jacobian(own.flat)
            weight = self._metering.limit(own.active / own.model.sigma**2, own)
            rows, live = np.flatnonzero(own.active), np.flatnonzero(np.tile(own.live, 2))
            shocks = np.random.default_rng(0).standard_normal((len(rows), _PROBES))
            moves = np.zeros((2 * n, _PROBES))
            if len(rows):
                square = jacobian[rows][:, live].tocsc()
                moves[live] = splu(square).solve(shocks / np.sqrt(weight[rows, None]))
            self._spread = own, moves[:n] + 1j * moves[n:]
        return self._spread[1]

    def _under(self, network: Network) -> Network:
        if (model := self._own.model.under(network.model.topology)) is not self._own.model:
            self._own = Network(model)
        return self._own


def _power_flow_inputs(case: Case, options: Options) -> list[Meter]:
    """Two for each bus, each with the σ of its change in one step."""
    assert options.load_sigma is not None
    generators, running = case.generators, case.generators.running
    size = np.abs(case.buses.load)
    size += np.bincount(generators.bus[running], np.abs(generators.power[running]), case.n_bus)
    sigma = options.load_sigma * np.maximum(size, 0.05 * size.mean() or 1.0)
    for bus, extra in options.injection_sigma.items():
        index = case.bus_index(int(bus))
        sigma[index] = np.hypot(sigma[index], extra)
    held = np.isin(np.arange(case.n_bus), generators.bus[running]) & (case.buses.type != BusType.PQ)
    still = _SETPOINT_SHARE * options.load_sigma
    meters = []
    for index, bus in enumerate(case.buses.number.tolist()):
        reference = case.buses.type[index] == BusType.REFERENCE
        meters.append(Meter("va", still, bus) if reference else Meter("p", sigma[index], bus))
        fixed = reference or held[index]
        meters.append(Meter("vm", still, bus) if fixed else Meter("q", sigma[index], bus))
    return meters


Process = VoltageProcess | InjectionProcess


def make_process(metering: Metering, options: Options) -> Process:
    if options.load_sigma is None:
        return VoltageProcess(metering.case, options)
    return InjectionProcess(metering, options)
