"""`sdr-mhe` without a given process noise: a filter that learns the noise joins the scans' fits."""

from collections.abc import Iterable

import numpy as np

from estimator.error_bars import of_window
from estimator.estimate import ErrorBars, Estimate, LearnedBranches, LearnedNoise
from estimator.fitting.gauss_newton import WindowSolver, moved
from estimator.fitting.readings import Metering, Readings, rotated_like
from estimator.fitting.window import Fit, Window
from estimator.learning.assessment import Assessment, FittedScan
from estimator.learning.covariance import of_filter
from estimator.learning.filter import Correction
from estimator.learning.noise import MeterNoise
from estimator.learning.selection import ModelSelection
from estimator.learning.shrinkage import Shrinkage
from estimator.learning.smoother import Smoother
from estimator.learning.timing import MeterTiming
from estimator.mhe.base import Mhe
from estimator.mhe.provisional import LastFit
from estimator.mhe.restarts import Outcome
from estimator.mhe.scan_fit import ScanFitter
from estimator.options import Options
from estimator.transition import Transition
from grid.arrays import Complexes
from grid.scan import Scan

# With a larger share of a scan's readings rejected, an apparent jump of the whole grid is put down
# to further bad readings that could not be checked.
_MANY_REJECTED = 0.01
# At the start, a missing reading is replaced by one up to so many scans old, with σ times this.
_KEPT_SCANS, _KEPT_SIGMA = 100, 1.5
# After a switch opens, the correction can be so far from the zero injections that the step back to
# them goes astray. One that is over twice the correction, and over this, is not taken.
_SMALL_STEP_PU = 1e-3


class LearningMhe(Mhe):
    """Fits each scan, tests it, and corrects the fit by the leading model's filter."""

    def __init__(self, metering: Metering, options: Options) -> None:
        solver = WindowSolver(metering, None, False, options.tolerance)
        super().__init__(solver, Transition(options.transition, metering.case.n_bus), options)
        bounds = self._restarts.bounds
        self._fitter = ScanFitter(solver, self._starts, self._detector, bounds, self._always_relax)
        self._timing = MeterTiming(self._metering.network.model.sigma)
        self._filters = ModelSelection(solver, self._timing, self._transition.is_identity)
        self._meter_noise, self._shrinkage = MeterNoise(), Shrinkage()
        self._smoother = Smoother(options.window)
        self._constraints = metering.constraints
        self._trust = 0.0  # the share of the filter's correction in the newest estimate
        self._last_fit: tuple[Scan, LastFit, LearnedBranches | None] | None = None

    def provisional(self, scan: Scan) -> Estimate | None:
        """May be called while `update` is at work in another thread. None after switching."""
        if (latest := self._last_fit) is None:
            return None
        last_scan, fit, branches = latest
        if scan.topology != last_scan.topology:
            return None
        if (v := fit.follow(self._metering, scan.values)) is None:
            return None
        return Estimate(v, "sdr-mhe/provisional", "deadline", branches=branches)

    def _keep(self, scan: Scan, outcome: Outcome, v: Complexes) -> None:
        fit, used = outcome.fit, outcome.window.newest
        if fit.factor is not None:
            kept = LastFit(used, fit.factor, fit.states[-1], v, self._phasor_islands)
            self._last_fit = scan, kept, self._branches

    def _begin(self, outcome: Outcome, scan: Readings) -> Outcome:
        readings, v = outcome.window.newest, outcome.fit.states[-1]
        for filter_ in self._filters.running:
            filter_.restart(v, readings.network)
            if self._has_time:
                filter_.prepare(readings)
        self._smoother.restart(readings, v)
        self._timing.record(scan, readings.weight > 0)
        self._trust = 0.0
        return outcome._replace(restarted=True)

    def _advance(self, past: Outcome, readings: Readings) -> Outcome:
        last, filters = past.window.newest, self._filters
        if readings.network is last.network and self._completes_the_start(readings):
            return self._begin(
                self._restarts.restart(self._with_recent_readings(readings), "start"), readings
            )
        f = self._transition.between(last, readings, filters.leader.angle_variance(last.network))
        rotation = self._transition.rotation
        islands = max(self._phasor_islands, readings.phasor_islands, key=len)
        for filter_ in filters.running:
            filter_.predict(f, readings.step - last.step)
            filter_.maintain(readings, islands, rotation.variance if rotation else None)
        if not readings.count:
            window, v = Window.alone(readings), filters.leader.voltage
            self._smoother.add(readings, v, f)
            return Outcome(window, window.linearise(v[None]))

        outcome, assessment = self._fit_and_assess(past, readings)
        used = outcome.window.newest
        self._meter_noise = self._meter_noise_with(outcome)
        leader = filters.leader
        correction = filters.correct(assessment, self._shrinkage.lagging)
        if self._detector and filters.leader is not leader:  # the other model explains the scan
            self._detector.report_jump(None)
        self._timing.record(readings, used.weight > 0)
        if correction is None:
            self._smoother.restart(used, filters.leader.voltage)
            self._trust = 0.0
            return outcome
        self._smoother.add(used, self._apply(correction, outcome.fit), f)
        self._smoother.correct(correction, self._trust)
        return outcome

    def _fit_and_assess(self, past: Outcome, readings: Readings) -> tuple[Outcome, Assessment]:
        """Which readings are used, and whether the state has jumped."""
        leader, detector = self._filters.leader, self._detector
        switched = readings.network is not past.window.newest.network
        informed = leader.learner.informed

        def assessed(outcome: Outcome) -> Assessment:
            fit, rho = outcome.fit, self._meter_noise_with(outcome).variance
            return leader.assess(FittedScan(outcome.window.newest, fit.states[0], fit.newest, rho))

        if not switched and (outcome := self._fitter.track(leader, past, readings, informed)):
            assessment = assessed(outcome)
            # What looks like a jump may be a bad reading that its own scan cannot check.
            if not (informed and detector and assessment.alarm(leader.model)):
                return outcome, assessment
        outcome = self._fitter.examine(leader, readings, informed, switched)
        assessment = assessed(outcome)
        rejected = 1 - outcome.window.newest.count / readings.count
        if detector:
            is_event = outcome.reason == "topology" or not informed
            detector.report_jump(None if is_event else assessment.alarm(leader.model))
        if assessment.forgets and rejected > _MANY_REJECTED:
            return outcome, Assessment(assessment.scan)
        return outcome, assessment

    def _completes_the_start(self, readings: Readings) -> bool:
        """Whether it brings what the scans so far have lacked to begin from."""
        first_angles = len(readings.phasor_islands) > 0 and not self._timing.has_had(
            readings.network.model.is_angle
        )
        if first_angles or self._timing.has_new(readings):
            return True
        if not self._undetermined.any():
            return False
        return bool((self._undetermined & ~self._metering.unobservable(readings, self._read)).any())

    def _with_recent_readings(self, readings: Readings) -> Readings:
        """With each missing reading as it was last read, if that was lately. Angles do not keep."""
        model, sigma = readings.network.model, 1 / np.sqrt(readings.polar_weight)
        kept = np.isnan(readings.values) & (self._timing.ages() < _KEPT_SCANS) & ~model.is_angle
        values = np.where(kept, self._timing.values, readings.values)
        sigma = np.where(np.isfinite(sigma), sigma, _KEPT_SIGMA * model.sigma)
        return self._metering.suppose(Scan(readings.step, values, model.topology, sigma))

    def _meter_noise_with(self, outcome: Outcome) -> MeterNoise:
        dof = outcome.window.newest.degrees_of_freedom
        return self._meter_noise.after(outcome.fit.newest.cost, dof)

    def _apply(self, correction: Correction, fit: Fit) -> Complexes:
        """ṽ + α·δ, or ṽ where that would break a constraint. Sets `_trust` to the α used."""
        self._trust, fitted = self._shrinkage.update(correction), correction.scan.voltage
        v = (
            self._filters.leader.voltage
            if self._trust == 1
            else moved(fitted, self._trust * correction.step)
        )
        if self._constraints.any() and fit.factor is not None:
            # The correction is linear, which is not exact enough for these. One step restores them.
            readings = correction.scan.readings.scaled(self._constraints)
            aligned = rotated_like(v, fit.states[0], readings.network, readings.phasor_islands)
            restoring = fit.factor.solve(fit.factor.pattern.gradient([readings.terms(aligned)]))
            v = moved(aligned, restoring)
            if np.abs(restoring).max() > max(2 * np.abs(correction.step).max(), _SMALL_STEP_PU):
                v, self._trust = fitted, 0.0
        if (bounds := self._restarts.bounds) and bounds.terms(v).cost > 0:
            v, self._trust = fitted, 0.0
        return v

    def _states(self, outcome: Outcome) -> Iterable[tuple[Readings, Complexes]]:
        return self._smoother.states

    def _error_bars(self, outcome: Outcome) -> ErrorBars:
        leader, readings = self._filters.leader, outcome.window.newest
        angle_variance = self._transition.angle_variance
        if leader.bank is None or (readings.count and not self._trust):
            states = outcome.fit.states
            return of_window(
                self._solver, outcome.window, states, self._phasor_islands, angle_variance
            )
        drift = (
            None
            if readings.is_whole
            else (self._timing.ages() + leader.span) * leader.learner.step**2
        )
        return of_filter(
            leader.bank,
            leader.coefficients + leader.margin,
            self._trust,
            readings,
            drift,
            angle_variance,
        )

    def _learned(self) -> LearnedNoise | None:
        return self._filters.leader.learner.summary()
