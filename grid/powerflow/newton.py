"""Newton's method in polar form for the power balance at every live bus:

    v·conj(Y v) = generation − load(|v|) + slack·p

The unknowns are the angles and magnitudes that are not specified, and each slack power in p.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.arrays import Bools, Complexes, Floats
from grid.case import Case
from grid.powerflow.errors import PowerFlowError

TOLERANCE = 1e-10  # per-unit power
_ITERATIONS = 40
_CORRECTIONS, _LEAST_STRIDE, _MOST_STRIDES = 10, 1 / 200, 30  # in a continuation
_DIVERGED = 1e12  # per-unit mismatch
# The Jacobian is factored anew if the mismatch is above this share of the last, or this large.
_SLOW_CONVERGENCE, _LARGE_MISMATCH = 0.1, 20


@dataclass(frozen=True, eq=False)
class Specification:
    """The specified quantities of a power flow, by bus."""

    live: Bools
    holds_angle: Bools  # an angle reference
    holds_magnitude: Bools  # a PV bus, or a reference bus with a generator
    setpoint: Floats
    generation: Complexes
    load: Complexes  # at 1 pu of voltage
    slack: sparse.coo_array  # a column for each angle reference: each bus's share of its power


class Newton:
    """Newton–Raphson. The Jacobian's factors are reused, across solutions too, while they work."""

    def __init__(self, case: Case, admittance: sparse.csr_array) -> None:
        self._case, self._y = case, admittance
        # Very short branches put a floor under the mismatch that floating point can reach.
        self._tolerance = TOLERANCE + 1e-14 * abs(admittance).sum(axis=1)
        shares = case.buses.current_share, case.buses.impedance_share
        self._load_shares = shares if any(share.any() for share in shares) else None
        self._factors: Any = None
        self._factored_for = b""

    def mismatch(self, given: Specification, v: Complexes) -> Complexes:
        """By bus: v·conj(Y v) − (generation − load(|v|))."""
        load = given.load
        if self._load_shares:
            (current, impedance), vm = self._load_shares, np.abs(v)
            load = load + _by_parts(load, current * (vm - 1) + impedance * (vm**2 - 1))
        return v * (self._y @ v).conj() - (given.generation - load)

    def solve(
        self,
        given: Specification,
        v: Complexes,
        allowed: Complexes | float = 0,
        iterations: int = _ITERATIONS,
    ) -> Complexes:
        """From the start `v`. The mismatch `allowed` is left in place."""
        live, pq = np.flatnonzero(given.live), np.flatnonzero(given.live & ~given.holds_magnitude)
        free_angles, slack = np.flatnonzero(given.live & ~given.holds_angle), given.slack
        rows = np.concatenate([live, pq])
        structure = rows.tobytes() + slack.row.tobytes() + slack.data.tobytes()
        if structure != self._factored_for:
            self._factors, self._factored_for = None, structure
        vm = np.where(given.holds_magnitude, given.setpoint, np.abs(v))
        va, balancing = np.angle(v), np.zeros(slack.shape[1])
        previous, best = np.inf, (np.inf, 0)
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                v = vm * np.exp(1j * va)
                gap = self.mismatch(given, v) - slack @ balancing - allowed
                residual = np.concatenate([gap.real[live], gap.imag[pq]])
                size = np.abs(residual)
                if (size < self._tolerance[rows]).all():
                    return v
                if not size.max() < _DIVERGED:
                    break
                best = min(best, (size.max(), rows[size.argmax()]))
                is_stale = size.max() > min(_SLOW_CONVERGENCE * previous, _LARGE_MISMATCH)
                if self._factors is None or is_stale:
                    by_angle, by_magnitude = self._derivatives(given, v)
                    blocks = [by_angle[:, free_angles], by_magnitude[:, pq], -slack.tocsc()]
                    power = sparse.hstack(blocks, format="csr")
                    try:
                        self._factors = splu(
                            sparse.vstack([power[live].real, power[pq].imag], "csc")
                        )
                    except RuntimeError:  # singular
                        break
                previous = size.max()
                change = self._factors.solve(residual)
                va[free_angles] -= change[: len(free_angles)]
                vm[pq] -= change[len(free_angles) : len(free_angles) + len(pq)]
                balancing -= change[len(free_angles) + len(pq) :]
        self._factors = None
        raise PowerFlowError(
            f"the power flow has no solution; at best {best[0] * self._case.base_mva:.3g} MVA "
            f"is left unbalanced at bus {self._case.buses.number[best[1]]}"
        )

    def continue_from(self, given: Specification, v: Complexes) -> Complexes:
        """Continuation: solves mismatch(v) = λ·mismatch(start) as λ falls from 1 to 0.

        The solution so stays on the start's side of the nose of the PV curve.
        """
        v = np.where(given.holds_magnitude, given.setpoint * np.exp(1j * np.angle(v)), v)
        initial, left, stride = self.mismatch(given, v), 1.0, 0.25
        for _ in range(_MOST_STRIDES):
            wanted = max(left - stride, 0)
            try:
                v = self.solve(given, v, wanted * initial, _CORRECTIONS)
                left, stride = wanted, 1.5 * stride
            except PowerFlowError:
                stride = min(stride, left) / 3
            if left == 0 or stride < _LEAST_STRIDE:
                break
        return self.solve(given, v)

    def _derivatives(
        self, given: Specification, v: Complexes
    ) -> tuple[sparse.csc_array, sparse.csc_array]:
        """∂S/∂θ = j(D − M) and ∂S/∂|v| = (D + M)/|v| + ∂load/∂|v|, for the mismatch S.

        D = diag(v·conj(Y v)) is `injected`, and M = diag(v)·conj(Y·diag(v)) is `mutual`.
        """
        diagonal, vm = sparse.diags_array, np.abs(v)
        injected = diagonal(v * (self._y @ v).conj())
        mutual = diagonal(v) @ (self._y @ diagonal(v)).conj()
        by_magnitude = (injected + mutual) @ diagonal(1 / vm)
        if self._load_shares:
            current, impedance = self._load_shares
            by_magnitude += diagonal(_by_parts(given.load, current + 2 * vm * impedance))
        return (1j * (injected - mutual)).tocsc(), by_magnitude.tocsc()


def _by_parts(power: Complexes, factors: Complexes) -> Complexes:
    """P scaled by the real parts of `factors`, and Q by the imaginary parts."""
    return power.real * factors.real + 1j * power.imag * factors.imag
