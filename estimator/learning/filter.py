"""The filter under one process model.

Each scan is first fitted by Gauss-Newton, which gives ṽ. A whole scan is fitted alone. One with
gaps is fitted with `prior`, and its missing readings then count as read at h(ṽ). With the
innovation ν = g(ṽ) − u⁻ and the gain K(r) ≈ Σ kᵢ·r/(r + λᵢ), the bank's responses give

    v = ṽ + Σ kᵢ·ξᵢ,    u = u⁻ + Σ kᵢ·yᵢ,    P = Σ kᵢ·(A + λᵢB)⁻¹.
"""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from estimator.detection.identification import locally_largest
from estimator.estimate import LearnedNoise
from estimator.fitting.gauss_newton import WindowSolver, moved
from estimator.fitting.readings import Network, Readings, rotated_like
from estimator.fitting.terms import PROCESS, Terms
from estimator.fitting.window import Fit, ProcessPrior
from estimator.learning.bank import POLES, FactorBank, Linearisation
from estimator.learning.innovation import (
    Earlier,
    Innovation,
    jump_statistics,
    learn_level,
    retuned,
    without_jumps,
)
from estimator.learning.models import ProcessModel
from estimator.learning.modes import Gains, ModeErrors
from estimator.learning.noise import ProcessNoise, RowEvidence
from estimator.learning.timing import MeterTiming
from estimator.learning.upkeep import Upkeep, is_outdated
from grid.arrays import Complexes, Floats, Ints
from grid.transition import advance

_LEAST_METER_VARIANCE = 0.01  # ρ; better readings than that are simply followed
_PRIOR_MARGIN = 1.5  # on the prior's variances, which leave out the correlations between rows
_GRID_JUMP, _SURPRISE = 4.0, 6.0  # times q² in one scan, and in standard deviations
_AGAIN_SCANS = 30  # a second jump within so many scans is the process's way, and is learned
_FAIR_COVERAGE = 0.7
_ROW_CLIP = 30.0  # on t²/Ω
_RESIZE_SCANS = 4  # between looks at the rows' evidence, or twice a bank's making if that is longer


@dataclass(frozen=True, eq=False)
class Assessment:
    """What a filter makes of a scan. Nothing is changed until it is given to `correct`."""

    voltage: Complexes  # ṽ, in the filter's own common angle
    readings: Readings
    innovation: Innovation | None = None  # None if the bank cannot take this scan
    statistics: Floats | None = None  # by row, if any of them jumped
    grid_jump: float = 0.0  # the evidence that the whole grid did, in standard deviations
    is_slow: bool = False
    learned: ProcessNoise | None = None  # if that has been worked out already

    @property
    def cost(self) -> float:
        """As the innovation's, which has been fitted with its own q if the grid jumped."""
        assert self.innovation is not None
        return self.innovation.cost + min(self.grid_jump, 10) ** 2


@dataclass(frozen=True, eq=False)
class Correction:
    """From the scan's own fit to the filtered state."""

    fitted: Complexes
    innovation: Innovation
    coefficients: Floats  # the kᵢ
    frame: Complexes  # by bus: from the bank's angle to the present one

    def step(self, coefficients: Floats) -> Complexes:
        return (coefficients @ self.innovation.steps.view(float)).view(complex) * self.frame


class ModalFilter:
    def __init__(self, model: ProcessModel, solver: WindowSolver, timing: MeterTiming) -> None:
        self.model, self._solver, self._timing = model, solver, timing
        self._upkeep, rows = Upkeep(solver.metering.case.n_bus), len(model.sizes)
        self.bank: FactorBank | None = None
        self.noise, self._sizes = ProcessNoise(), model.sizes
        self._evidence, self._jumped_at = RowEvidence.none(rows), np.full(rows + 1, -np.inf)
        self.scans_learned = self._scan = self._resized_at = 0
        self._meter_variance = 1.0

    @property
    def step(self) -> float:
        """q."""
        return sqrt(self.noise.variance) if self.noise.known else self.model.typical_step

    def restart(self, v: Complexes, network: Network) -> None:
        """Forgets the state, but not what it has learned."""
        self.voltage, self._inputs = v, self.model.inputs(v, network)
        self._errors = self._slow_errors = ModeErrors.of_one_scan()
        self._coefficients: Floats = np.eye(len(POLES))[0]
        self._earlier: Earlier | None = None
        self.scans_remembered, self._span, self._slow_span = 1, 0, 0

    def predict(self, f: Complexes, span: int) -> None:
        predicted = advance(f, self.voltage)
        self._inputs = self.model.predict(self._inputs, self.voltage, predicted)
        self.voltage, self._scan = predicted, self._scan + 1
        self._errors = self._errors.predicted(span, float(np.vdot(f, f).real) / len(f))
        self._span, self._slow_span = self._span + span, self._slow_span + span

    def prior(self, readings: Readings, looseness: Floats | None = None) -> ProcessPrior:
        """u ~ N(u⁻, the diagonal of P⁻). `looseness` multiplies each row's variance."""
        inputs, network, bank = self._inputs, readings.network, self.bank
        span = self._slow_span if self._is_slow(readings) else self._span
        variance = self.step**2 * span * self._staleness(readings)
        if bank is not None:
            variance = variance + (self._coefficients @ bank.input_variances).clip(min=0)
        variance = variance * (_PRIOR_MARGIN if looseness is None else looseness)
        strength = self.model.change(inputs, self.voltage, network)[2]
        sizes = self._sizes if bank is None else bank.at.sizes
        weight = self._solver.metering.capped((strength > 0) / (variance * sizes**2), strength)

        def terms(v: Complexes) -> Terms:
            change, jacobian, _ = self.model.change(inputs, v, network)
            return Terms(PROCESS, -change, jacobian, weight)

        return ProcessPrior(self.model.pattern, terms, tested=looseness is None)

    def maintain(self, readings: Readings, phasor_islands: Ints, wander: Floats | None) -> None:
        """Once a scan, before `assess`. `wander` is the variance of each bus's common angle."""
        if not self._upkeep.busy:
            bank, cadence, sizes = self.bank, self._timing.cadence(), self._resized(wander)
            if (
                bank is None
                or sizes is not self._sizes
                or is_outdated(bank, self.voltage, readings, cadence, self._centre)
                or not bank.covers(readings)
            ):
                self._sizes = sizes
                self._upkeep.begin(self._linearisation(readings, phasor_islands))
        if (made := self._upkeep.work(at_once=self.bank is None)) is not None:
            if self.bank is not None:
                changed = np.abs(np.log(made.at.sizes / self.bank.at.sizes)) > 0.05
                self._evidence = self._evidence.without(changed)
            self.bank = made

    def assess(self, readings: Readings, fit: Fit, meter_variance: float, tentative: bool) -> Assessment:
        """`fit` is of these readings alone, or with a prior.

        If the memory is `tentative`, in places resting on no reading, a jump only discards it.
        """
        bank, network, v = self.bank, readings.network, fit.states[-1]
        self._meter_variance = rho = max(meter_variance, _LEAST_METER_VARIANCE)
        if len(readings.phasor_islands) < np.count_nonzero(network.islands.reference >= 0):
            measured = np.isin(network.islands.label, readings.phasor_islands)
            v = np.where(measured, v, rotated_like(v, self.voltage, network))
        if bank is None or not bank.covers(readings):
            return Assessment(v, readings)
        errors, interval, earlier = self._errors, 1.0, self._earlier
        if is_slow := self._is_slow(readings):
            interval, earlier = bank.at.cadence.interval, None
            errors = self._slow_errors.predicted(max(self._slow_span, int(interval)), 1)

        change = self.model.change(self._inputs, v, network)[0] * bank.root_weight
        gradient: Complexes | int = 0
        if is_slow:
            gradient = bank.meter_gradient(self._slow_residuals(bank, readings, fit.newest))
        elif not readings.is_whole:
            gradient = bank.meter_gradient(fit.newest.weighted_residual)
        gains = Gains(bank, errors, 0, rho, interval).with_step(self.step**2)
        allowance = self._margin * self._staleness(readings)
        found = Innovation(gains, *bank.respond(change, gradient), allowance, bank.coverage(readings), 0 * change)
        surprise = float(found.energy - found.variance.sum()) / sqrt(found.energy_variance or np.inf)
        learned = self.noise
        if not is_slow or surprise > 0:
            found, learned = retuned(self.noise, found, earlier)

        grew = found.gains.process_variance > _GRID_JUMP * gains.process_variance
        if grew and not tentative and surprise > _SURPRISE and self.scans_learned > 1 and not self._jumped_lately()[-1]:
            return Assessment(v, readings, found, None, surprise, is_slow)
        branches = network.model.case.branches if self.model.name == "linear" else None
        if not (statistics := jump_statistics(found, earlier, branches)).any():
            return Assessment(v, readings, found, is_slow=is_slow, learned=learned)
        if tentative:
            return Assessment(v, readings)
        if (local := without_jumps(found, statistics)) is None:
            return Assessment(v, readings, found, statistics, float(statistics.max()), is_slow)
        return Assessment(v, readings, local, statistics, 0, is_slow)

    def correct(self, assessment: Assessment) -> Correction | None:
        """None if the past is dropped, and the state is the scan's own fit."""
        found, v = assessment.innovation, assessment.voltage
        if found is not None:
            self._learn(assessment, found)
        if found is None or assessment.grid_jump:
            self.restart(v, assessment.readings.network)
            return None
        gains, bank = found.gains, found.gains.bank
        rest, sensitivity = gains.corrections(np.array([gains.gain - 1, gains.gain * (1 - gains.gain)]))
        coefficients = rest + np.eye(len(POLES))[0]
        correction = Correction(v, found, coefficients, bank.frame(v))
        self.voltage = moved(v, correction.step(coefficients))
        self._inputs = self._inputs + (found.jumps + coefficients @ found.changes) * bank.at.sizes
        self._earlier = Earlier(gains, found.whitened, found.test_variance, sensitivity @ found.changes)
        if assessment.is_slow:
            if self._slow_span >= gains.interval / 2:
                self._slow_errors, self._slow_span = gains.errors.corrected(gains.gain), 0
            gains, self._earlier = replace(gains, errors=self._errors, interval=1.0), None
        else:
            self._coefficients = coefficients
        self._errors, self._span = self._errors.corrected(gains.gain), 0
        self.scans_remembered += 1
        return correction

    def learned(self) -> LearnedNoise | None:
        if not self.noise.known or self.bank is None:
            return None
        sizes = self.bank.at.sizes * self.step
        typical = sizes[self.model.is_typical] / self.model.sizes[self.model.is_typical]
        return LearnedNoise(self.model.name, float(np.sqrt(np.exp(np.mean(2 * np.log(typical))))), sizes[::2])

    def _slow_residuals(self, bank: FactorBank, readings: Readings, fitted: Terms) -> Floats:
        """W·r for a scan that stands for T steps, divided by T.

        The fast meters' other T − 1 readings are in the filter already. They count as read at its
        state, once that has taken in their present ones.
        """
        cadence, predicted = bank.at.cadence, readings.terms(self.voltage)
        gradient = bank.meter_gradient(predicted.weighted_residual * ~cadence.slow)
        step = self._coefficients @ bank.respond(0 * self._inputs, gradient)[0]
        followed = readings.terms(moved(self.voltage, step * bank.frame(self.voltage)))
        others = fitted.weight * ~cadence.slow * (1 - 1 / cadence.interval)
        return fitted.weighted_residual / cadence.interval + others * (fitted.residual - followed.residual)

    def _learn(self, assessment: Assessment, found: Innovation) -> None:
        """A single jump is an event. One that comes again, or comes first of all, is noise."""
        bank, first = found.gains.bank, self.scans_learned < 2 and assessment.readings.is_whole
        lately = self._jumped_lately() | first
        jumped = np.append(found.jumps != 0, assessment.grid_jump > 0)
        self._jumped_at[jumped] = self._scan
        jumps = found.jumps * (lately[:-1] | self.model.is_angle)
        if assessment.grid_jump:
            if not lately[-1]:
                return
            if assessment.statistics is not None:
                worst = locally_largest(assessment.statistics, self.model.pattern)
                jumps = worst * found.whitened / found.test_variance
        noise = assessment.learned or learn_level(self.noise, found, None if assessment.is_slow else self._earlier)
        if not assessment.is_slow or noise.variance > self.noise.variance:
            self.noise = noise
        ratio = np.minimum(found.whitened**2 / np.where(found.seen, found.variance, 1), _ROW_CLIP)
        share = found.gains.process_variance * found.variance_parts[1] / np.where(found.seen, found.variance, 1)
        tested = found.seen & (found.jumps == 0) & (found.allowance == np.min(found.allowance))
        if found.coverage < _FAIR_COVERAGE or bank.at.cadence.interval > 1:
            tested &= ratio > 1  # a row whose readings are missing only seems to be still
            ratio = np.maximum(ratio - 1.9, 1)
        self._evidence = self._evidence.after(ratio, share, tested)
        self._own_share = found.gains.process_variance * found.variance
        if jumps.any():
            span = max(self._slow_span if assessment.is_slow else self._span, 1)
            self._evidence = self._evidence.with_shocks(0.5 * (jumps * bank.at.sizes) ** 2 / span)
        self.scans_learned += 1

    def _resized(self, wander: Floats | None) -> Floats:
        """The very same array unless the evidence calls for other sizes."""
        sizes, q2 = self._sizes, self.step**2
        if wander is not None:
            needed = np.sqrt(np.repeat(wander, 2) * self.model.is_angle / q2)
            sizes = np.maximum(sizes, needed) if (needed > 3 * sizes).any() else sizes
        due = self._scan - self._resized_at >= max(_RESIZE_SCANS, self._upkeep.scans * min(2 + self._scan / 20, 15))
        if self.bank is None or not self.scans_learned or not (due or self._evidence.shocks.any()):
            return sizes
        current, self._resized_at = self.bank.at.sizes, self._scan
        new = self._evidence.resized(self.model, current, self._own_share, q2)
        self._evidence = replace(self._evidence, shocks=0 * sizes)
        return sizes if np.array_equal(new, current) else np.where(new == current, sizes, new)

    @property
    def _margin(self) -> float:
        return max(self.model.test_margin, self.noise.most_variance / self.step**2)

    @property
    def _centre(self) -> float:
        return self.step / sqrt(self._meter_variance)

    def _linearisation(self, readings: Readings, phasor_islands: Ints) -> Linearisation:
        network, v, cadence = readings.network, self.voltage, self._timing.cadence()
        meters = readings.terms(v)
        meters = replace(meters, weight=self._timing.mean_weight(readings, cadence))
        change, jacobian, strength = self.model.change(self._inputs, v, network)
        top = POLES[-1] / self._centre**2
        weight = self._solver.metering.capped(top * (strength > 0) / self._sizes**2, strength) / top
        sizes = np.where(weight > 0, 1 / np.sqrt(weight), self._sizes)
        pattern, inputs = self._solver.pattern_with(self.model.pattern), Terms(PROCESS, change, jacobian, weight)
        return Linearisation(pattern, v, network, phasor_islands, meters, inputs, sizes, cadence, self._centre)

    def _is_slow(self, readings: Readings) -> bool:
        return self.bank is not None and self.bank.interval_of(readings) > 1

    def _staleness(self, readings: Readings) -> Floats | int:
        if self.bank is None:
            return 1
        by_bus = self._timing.staleness(readings, self.bank.at.cadence)
        return by_bus if isinstance(by_bus, int) else np.repeat(by_bus, 2)

    def _jumped_lately(self) -> np.ndarray:
        """By row, and last for the whole grid."""
        return self._scan - self._jumped_at <= _AGAIN_SCANS
