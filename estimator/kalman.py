"""`ekf`, `iekf` and `ukf`. They share the prediction, and differ in how they take in a scan.

    prediction   v⁻ = F·v,  P⁻ = F·P·Fᵀ + Q
    correction   v = argmin ‖v − v⁻‖²_(P⁻)⁻¹ + ‖z − h(v)‖²_W

`ekf` takes one Gauss-Newton step towards that minimum, and `iekf` goes all the way. So do all
three at a scan in which a switch has closed, since the prediction may be far from it.
"""

import numpy as np
from scipy import linalg

from estimator.error_bars import of_window
from estimator.errors import NoEstimate, NotFinite
from estimator.estimate import Alarm, Estimate
from estimator.fitting.arrival import Posterior, first_prior, measurement_update, time_update
from estimator.fitting.closing import closes_switch, with_ends_joined
from estimator.fitting.gauss_newton import WindowSolver
from estimator.fitting.process import make_process
from estimator.fitting.readings import Metering, Readings, published_voltage
from estimator.fitting.significance import chi_square_excess, passes_chi_square
from estimator.fitting.window import DensePrior, Prior, Window
from estimator.options import Options
from estimator.priors import starting_point
from grid.arrays import Complexes
from grid.scan import Scan


class Ekf:
    """The extended Kalman filter, in information form."""

    name = "ekf"

    def __init__(self, metering: Metering, options: Options) -> None:
        self._options, self._metering = options, metering
        self._process = make_process(self._metering, options)
        dense = options.is_dense(metering.case.n_bus) or self.name == "ukf"
        self._solver = WindowSolver(self._metering, self._process, dense, options.tolerance)
        self._past: tuple[Readings, Posterior] | None = None
        self._phasor_islands = np.zeros(0, np.int64)

    def seed(self, scan: Scan, voltage: Complexes) -> None:
        """Goes on from another method's estimate for `scan`, as sure of it as that scan allows."""
        readings = self._metering.prepare(scan)
        prior = first_prior(self._solver, voltage, self._options.prior_sigma)
        self._past = readings, measurement_update(self._solver, prior, readings, voltage)
        self._past[1].mean[:] = voltage
        self._phasor_islands = readings.phasor_islands

    def update(self, scan: Scan) -> Estimate:
        readings = self._metering.prepare(scan)
        network, past, self._past = readings.network, self._past, None
        closing = past is not None and closes_switch(past[0].network, network)
        prior: Prior
        if past is not None and np.array_equal(past[0].network.live, network.live):
            step = self._process.step(past[0], readings)
            prior = time_update(self._solver, self._process, past[1], step, network, closing)
            mean = prior.mean
        else:
            if past is None:
                mean = starting_point(self._options, self._solver, readings)
            else:
                mean = np.where(past[1].mean == 0, network.flat, past[1].mean) * network.live
            prior = first_prior(self._solver, mean, self._options.prior_sigma)
            self._phasor_islands = readings.phasor_islands
        if closing:
            posterior = self._iterate(prior, with_ends_joined(mean, network), readings)
        else:
            posterior = self._correct(prior, mean, readings)
        if not np.abs(posterior.mean).max() < 1e100:
            raise NotFinite
        self._past = readings, posterior
        self._process.transition.learn(posterior.mean)
        self._phasor_islands = np.union1d(self._phasor_islands, readings.phasor_islands)
        v = published_voltage(posterior.mean, network, self._phasor_islands)
        tested = self._options.bad_data and past is not None and past[0].network is network
        transition, window = self._process.transition, Window(posterior, [None], [], network)
        return Estimate(
            v,
            self.name,
            alarms=self._innovation_test(prior, posterior, readings) if tested else (),
            frequency_offset=transition.frequency_offset,
            error_bars=of_window(
                self._solver,
                window,
                posterior.mean[None],
                self._phasor_islands,
                transition.angle_variance,
            ),
        )

    def _innovation_test(
        self, prior: Prior, posterior: Posterior, readings: Readings
    ) -> tuple[Alarm, ...]:
        """The normalised innovation squared is the cost at the corrected state."""
        window = Window(prior, [readings], [], readings.network)
        cost = window.linearise(posterior.mean[None]).cost
        alarm = Alarm("innovation", "grid", chi_square_excess(cost, readings.count))
        return () if passes_chi_square(cost, readings.count) else (alarm,)

    def _correct(self, prior: Prior, mean: Complexes, readings: Readings) -> Posterior:
        return measurement_update(self._solver, prior, readings, mean)

    def _iterate(self, prior: Prior, start: Complexes, readings: Readings) -> Posterior:
        fit = self._solver.minimise(Window(prior, [readings], [], readings.network), start[None])
        posterior = measurement_update(self._solver, prior, readings, fit.states[0])
        posterior.mean[:] = fit.states[0]
        return posterior


class IteratedEkf(Ekf):
    """Relinearises until the correction has converged."""

    name = "iekf"

    def _correct(self, prior: Prior, mean: Complexes, readings: Readings) -> Posterior:
        return self._iterate(prior, mean, readings)


class Ukf(Ekf):
    """The scaled unscented transform with β = 2, and sigma points √3 deviations out."""

    name = "ukf"
    SPREAD = 3.0  # the squared distance of the sigma points, in standard deviations

    def _correct(self, prior: Prior, mean: Complexes, readings: Readings) -> Posterior:
        assert isinstance(prior, DensePrior)
        used, n = readings.weight > 0, 2 * len(mean)
        try:
            upper = linalg.cholesky(prior.information)
            root = np.ascontiguousarray(linalg.solve_triangular(upper, np.eye(n)).T)
            offsets = np.sqrt(self.SPREAD) * root.view(complex) * readings.network.live
            centre, *others = (
                -readings.terms(v).residual[used] * np.sqrt(readings.weight[used])
                for v in (mean, *(mean + offsets), *(mean - offsets))
            )
            plus, minus = np.reshape(others, (2, n, len(centre))) - centre
            # The points' odd part is a Jacobian in whitened coordinates. Their even part shifts
            # the mean and adds to the noise.
            odd = (plus - minus) / (2 * np.sqrt(self.SPREAD))
            even = (plus + minus) / (2 * np.sqrt(self.SPREAD))
            shift = even.sum(axis=0) / np.sqrt(self.SPREAD)
            noise = np.vstack([even, np.sqrt(max(2 - self.SPREAD / n, 0)) * shift])
            basis, sizes, _ = linalg.svd(noise.T, full_matrices=False)
            rows = np.column_stack([odd.T, -(centre + shift)])
            rows -= basis @ ((1 - 1 / np.hypot(1, sizes))[:, None] * (basis.T @ rows))
            q, r = linalg.qr(np.vstack([rows[:, :n], np.eye(n)]), mode="economic")
            step = linalg.solve_triangular(r, q[: len(rows)].T @ rows[:, n]) @ root
        except ValueError as error:  # LinAlgError is one
            raise NoEstimate(str(error)) from None
        factor = r @ upper
        return DensePrior(mean + step.view(complex), np.asfortranarray(factor.T @ factor))
