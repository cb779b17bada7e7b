"""The filter under one process model.

Each scan is first fitted by Gauss-Newton, which gives ṽ. A whole scan is fitted alone. One with
gaps is fitted with `prior`, and its missing readings then count as read at h(ṽ). With the
innovation ν = g(ṽ) − u⁻ and the gain K(r) ≈ Σ kᵢ·r/(r + λᵢ), the bank's responses give

    v = ṽ + Σ kᵢ·ξᵢ,    u = u⁻ + Σ kᵢ·yᵢ,    P = Σ kᵢ·(A + λᵢB)⁻¹.

Meters that are read only every T scans have 1/T of their weight in A. A slow scan, which has them,
is filtered as one step of T times the length and T times the information, by the same factors.
"""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from estimator.fitting.gauss_newton import WindowSolver, moved
from estimator.fitting.kernels import LINEAR
from estimator.fitting.readings import Network, Readings, rotated_like
from estimator.fitting.terms import PROCESS, Terms
from estimator.fitting.window import ProcessPrior
from estimator.learning.assessment import Assessment, FittedScan, assess
from estimator.learning.bank import STATIC, FactorBank
from estimator.learning.bank_updater import BankUpdater
from estimator.learning.correlation import Correlation
from estimator.learning.innovation import Innovation, PreviousScan
from estimator.learning.learner import Learner
from estimator.learning.models import ProcessModel
from estimator.learning.modes import Gains, ModeErrors
from estimator.learning.timing import MeterTiming
from grid.arrays import Complexes, Floats, Ints
from grid.transition import advance

_LEAST_METER_VARIANCE = 0.01  # ρ; `Shrinkage` sees that still better readings are followed
# A scan of a large grid says much of the noise. Once the gains have settled, every third will do.
_LARGE_BUSES, _YOUNG_SCANS, _LEARNING_STRIDE = 500, 8, 3
_LESS_ACCURATE = 0.6  # of the usual weight
_WIDE_GAPS, _REFILLS = 0.8, 4  # the coverage below which gaps are filled again, and how often
_SLOW_ROUND = 0.8  # the summed coverage at which all slow meters count as read
_COVERAGE_RATE = 0.2  # of its moving mean
_PRIOR_MARGIN = 1.5  # on the prior's variances, which leave out the correlations between rows


@dataclass(frozen=True, eq=False)
class Correction:
    """From the scan's own fit to the filtered state."""

    scan: FittedScan
    innovation: Innovation
    frame: Complexes  # by bus: from the bank's angle to the present one
    coefficients: Floats  # the kᵢ
    step: Complexes  # Σ kᵢ·ξᵢ


class ModalFilter:
    """Each scan takes `predict`, `maintain`, `assess` and then `correct`."""

    def __init__(self, model: ProcessModel, solver: WindowSolver, timing: MeterTiming) -> None:
        self.model, self._metering, self._timing = model, solver.metering, timing
        self.learner = Learner(model)
        self._bank_updater = BankUpdater(model, solver, timing, self.learner)
        # The common angle's size is set from outside, and a constrained injection does not move.
        meters = solver.metering.network.model
        fixed = np.isin(np.arange(meters.case.n_bus), meters.bus[solver.metering.constraints])
        self._informative = ~model.is_angle & ~(np.repeat(fixed, 2) & (model.name == "loads"))
        self._meter_variance, self._coverage, self._last_span = 1.0, 1.0, 0

    @property
    def bank(self) -> FactorBank | None:
        return self._bank_updater.bank

    def restart(self, v: Complexes, network: Network) -> None:
        """Forgets the state, but not what has been learned."""
        self.voltage, self._inputs = v, self.model.inputs(v, network)
        self._errors = self._slow_errors = ModeErrors.of_one_scan()
        # Of P, and of what lasting gaps and the doubt about q add to it.
        self.coefficients, self.margin = STATIC, 0 * STATIC
        self._earlier: PreviousScan | None = None
        self.scans_remembered, self.span, self._slow_span, self._slow_coverage = 1, 0, 0, 0.0

    def predict(self, f: Complexes, span: int) -> None:
        predicted = advance(f, self.voltage)
        self._inputs = self.model.predict(self._inputs, self.voltage, predicted)
        self.voltage, self._errors = predicted, self._errors.predicted(span, mean_square(f))
        self.span, self._slow_span = self.span + span, self._slow_span + span

    def maintain(self, readings: Readings, phasor_islands: Ints, wander: Floats | None) -> None:
        """Keeps the bank current. `wander` is the variance of each bus's common angle."""
        step = self.learner.step / sqrt(self._meter_variance)
        self._bank_updater.work(readings, self.voltage, phasor_islands, step, wander)

    def prepare(self, readings: Readings) -> None:
        """Makes the first bank at once, instead of over the next scans."""
        if self.bank is None and readings.count:
            step, islands = self.learner.step, readings.phasor_islands
            self._bank_updater.work(readings, self.voltage, islands, step, None, at_once=True)

    def angle_variance(self, network: Network) -> float:
        """The mean of what one step gives the metered angles. At the last pole, A hardly counts."""
        if (bank := self.bank) is None or not len(network.angles):
            return 0.0
        by_bus = bank.polar_variances[-1, 1, network.model.bus[network.angles]]
        return float(self.learner.step**2 * bank.poles[-1] * by_bus.mean())

    def lacks(self, readings: Readings) -> bool:
        """Whether some readings are missing, or much less accurate than usual.

        A current phasor that has only grown is neither, though its angle then has less weight.
        """
        if not readings.is_whole or self.bank is None:
            return not readings.is_whole
        weaker = np.flatnonzero(readings.weight < _LESS_ACCURATE * self.bank.at.meters.weight)
        as_stated = readings.polar_weight[weaker] * readings.network.model.sigma[weaker] ** 2
        return bool(((readings.form[weaker] != LINEAR) | (as_stated < _LESS_ACCURATE)).any())

    def prior(
        self, readings: Readings, inflation: Floats | None = None, margin: float = 1
    ) -> ProcessPrior:
        """u ~ N(u⁻, the diagonal of P⁻). `inflation` multiplies its variances, and `margin` q²."""
        inputs, network, bank = self._inputs, readings.network, self.bank
        interval = 1 if bank is None else bank.interval_of(readings)
        span = max(self._slow_span, interval) if interval > 1 else self.span
        variance: Floats | float = margin * self.learner.step**2 * span
        if bank is not None:
            variance = variance * self._timing.staleness(readings, bank.at.cadence)
            variance = variance + np.maximum(self.coefficients @ bank.input_variances, 0)
        variance = variance * (_PRIOR_MARGIN if inflation is None else inflation)
        strength = self.model.change(inputs, self.voltage, network)[2]
        weight = self._metering.capped(
            (strength > 0) / (variance * self.learner.sizes**2), strength
        )

        def terms(v: Complexes) -> Terms:
            change, jacobian, _ = self.model.change(inputs, v, network)
            return Terms(PROCESS, -change, jacobian, weight)

        return ProcessPrior(self.model.pattern, terms, tested=inflation is None)

    def assess(self, scan: FittedScan) -> Assessment:
        """The scan's innovation and its tests. The filter changes only in `correct`."""
        bank, readings, network = self.bank, scan.readings, scan.readings.network
        v = rotated_like(scan.voltage, self.voltage, network, but=readings.phasor_islands)
        scan = replace(scan, voltage=v)
        if bank is None or not bank.covers(readings):
            return Assessment(scan)
        errors, earlier, interval = self._errors, self._earlier, bank.interval_of(readings)
        gradient: Complexes | int = 0
        lacking = self.lacks(readings)
        if interval > 1:
            errors = self._slow_errors.predicted(max(self._slow_span, int(interval)), 1)
            earlier, gradient = None, self._slow_gradient(bank, scan)
        elif lacking:
            gradient = bank.meter_gradient(scan.terms.weighted_residual)
        rho, learner = max(scan.meter_variance, _LEAST_METER_VARIANCE), self.learner
        routine = self._is_routine(bank, earlier)
        if routine and earlier:
            gains = earlier.gains
        else:
            gains = Gains(bank, errors, 0, rho, interval).with_step(learner.step**2)
        change = self.model.change(self._inputs, v, network)[0] * bank.root_weight
        coverage = bank.coverage(readings) if lacking else 1.0
        steps, changes = bank.respond(change, gradient)
        # With wide gaps, the prior's guess of them is too rough. They are filled from the estimate.
        for _ in range(_REFILLS if coverage < _WIDE_GAPS else 0):
            refilled = gradient + bank.gap_gradient(readings, gains.coefficients[0] @ steps)
            steps, changes = bank.respond(change, refilled)
        found = Innovation(
            gains,
            steps,
            changes,
            learner.test_margin * self._timing.staleness(readings, bank.at.cadence),
            coverage,
            self._informative,
            np.zeros(len(change)),
        )
        return assess(scan, found, earlier, self.model, learner.noise, learner.settled, routine)

    def correct(self, assessment: Assessment) -> Correction | None:
        """None if the past is dropped, and the state is the scan's own fit."""
        found, v = assessment.innovation, assessment.scan.voltage
        slow = found is not None and found.gains.interval > 1
        self.learner.learn(
            assessment, None if slow else self._earlier, self._slow_span if slow else self.span
        )
        if found is None or assessment.forgets:
            self.restart(v, assessment.scan.readings.network)
            return None
        gains, bank = found.gains, found.gains.bank
        (coefficients, sensitivity, by_process), frame = gains.coefficients, bank.frame(v)
        step = found.step(coefficients) * frame
        self.voltage, self._meter_variance = moved(v, step), gains.meter_variance
        self._inputs = self._inputs + (found.jumps + coefficients @ found.changes) * bank.at.sizes
        if slow:
            self._slow_coverage += found.coverage  # slow meters may come a part at a time
            if self._slow_coverage > _SLOW_ROUND:
                self._slow_errors = gains.errors.corrected(gains.gain)
                self._slow_span, self._slow_coverage = 0, 0.0

            gains, self._earlier = replace(gains, errors=self._errors, interval=1.0), None
        else:
            self.coefficients = coefficients
            self._coverage += _COVERAGE_RATE * (found.coverage - self._coverage)
            doubt = by_process * self.learner.noise.deviation / 2
            self.margin = doubt + coefficients * (1 / self._coverage - 1)
            correlation = self._earlier.correlation if self._earlier else Correlation()
            correlation = correlation.after(gains, self._errors, sensitivity @ found.changes)
            self._earlier = PreviousScan(gains, found.whitened, found.test_variance, correlation)
        self._errors, self.span, self._last_span = self._errors.corrected(gains.gain), 0, self.span
        self.scans_remembered += 1
        return Correction(assessment.scan, found, frame, coefficients, step)

    def _is_routine(self, bank: FactorBank, earlier: PreviousScan | None) -> bool:
        """Whether the last scan's gains will do, and there is no need to learn from this one."""
        young = self.scans_remembered < _YOUNG_SCANS or not self.learner.settled
        if (
            young
            or earlier is None
            or earlier.gains.bank is not bank
            or self.span != self._last_span
        ):
            return False
        return len(self.voltage) >= _LARGE_BUSES and bool(self.scans_remembered % _LEARNING_STRIDE)

    def _slow_gradient(self, bank: FactorBank, scan: FittedScan) -> Complexes:
        """HᵀW·r / T, for a scan that stands for T steps.

        The fast meters' other T − 1 readings are in the filter already. They count as read at its
        state, once that has taken in their present ones.
        """
        cadence, fitted = bank.at.cadence, scan.terms
        fast = bank.meter_gradient(
            scan.readings.terms(self.voltage).weighted_residual * ~cadence.slow
        )
        step = self.coefficients @ bank.respond(np.zeros(len(self._inputs)), fast)[0]
        followed = scan.readings.terms(moved(self.voltage, step * bank.frame(self.voltage)))
        others = fitted.weight * ~cadence.slow * (1 - 1 / cadence.interval)
        present = fitted.weighted_residual / cadence.interval
        return bank.meter_gradient(present + others * (fitted.residual - followed.residual))


def mean_square(f: Complexes) -> float:
    """By how much F makes a variance grow, on average."""
    return float(np.vdot(f, f).real) / len(f)
