import cvxpy as cp
import numpy as np
import pytest

import gridloop
from estimator.fitting.readings import Metering
from estimator.relaxation import conic
from estimator.relaxation.dense import outer
from estimator.relaxation.lifting import lift
from estimator.relaxation.native import NativeSolver
from grid.network import find_islands
from tests.grids import awkward_case, meters_at, read

CASE = gridloop.read_case("case6ww")
METERS = meters_at(CASE, ("vm2",))
V = gridloop.solve_power_flow(CASE)
TIGHT = {"solver": "SCS", "eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 200_000}


def hermitian(model, meter):
    half = model.b[[meter]].conj().T @ model.a[[meter]] / 2
    return (half + half.conj().T).toarray()


@pytest.mark.parametrize("seed", range(6))
def test_native_solver_against_the_problem_as_printed(seed):
    case, rng = awkward_case(), np.random.default_rng(seed)
    meters = [m for m in meters_at(case, ("p", "q", "vm2")) if m.branch != 6 and rng.random() < 0.6]
    f = np.eye(5) + 0.05 * rng.standard_normal((5, 10)).view(complex)
    f = f if seed % 2 else np.diag(f.diagonal())
    products, v = [np.eye(5), f, f @ f], gridloop.solve_power_flow(case)
    scans = [read(case, meters, t @ v, step, rng) for step, t in enumerate(products)]
    mu, lam, guess = (
        10 ** rng.uniform(-1, 1),
        10 ** rng.uniform(-2, 1),
        v + 0.1 * rng.standard_normal(5),
    )

    x, model = cp.Variable((5, 5), hermitian=True), gridloop.MeterModel(case, meters)
    misfits = [
        z - cp.real(cp.trace(t.conj().T @ hermitian(model, meter) @ t @ x))
        for t, scan in zip(products, scans, strict=True)
        for meter, z in enumerate(scan.values)
    ]
    change = x - np.outer(guess, guess.conj())
    cost = mu * (cp.sum_squares(cp.real(change)) + cp.sum_squares(cp.imag(change)))
    wanted = cp.Problem(
        cp.Minimize(cost + lam * cp.sum_squares(cp.hstack(misfits))), [x >> 0]
    ).solve(**TIGHT)

    metering = Metering(case, meters)
    problem = lift([metering.prepare(scan) for scan in scans], products[1:], uniform=lam)
    ours = NativeSolver().solve(problem, mu, outer(problem, guess))
    assert ours.objective == pytest.approx(wanted, rel=1e-6)
    assert wanted * (1 - 1e-6) <= ours.lower_bound <= wanted * (1 + 1e-8)
    assert np.linalg.eigvalsh(ours.matrix).min() > -1e-12
    assert conic.ConicSolver("clarabel").solve(
        problem, mu, outer(problem, guess)
    ).objective == pytest.approx(wanted, rel=1e-3)


def test_conjugate_gradients_reach_the_same_objective(monkeypatch):
    case, rng = gridloop.read_case("case30"), np.random.default_rng(0)
    meters, v = meters_at(case, ("vm2",)), gridloop.solve_power_flow(case)
    problem = lift([Metering(case, meters).prepare(read(case, meters, v, rng=rng))], uniform=1.0)
    prior = outer(problem, v + 0.01 * rng.standard_normal(30))
    direct = NativeSolver().solve(problem, 1.0, prior).objective
    monkeypatch.setattr("estimator.relaxation.newton_step._DIRECT_BUSES", 0)
    assert NativeSolver().solve(problem, 1.0, prior).objective == pytest.approx(direct, rel=1e-6)


def test_static_relaxation_against_clarabel():
    problem = lift(
        [Metering(CASE, METERS).prepare(read(CASE, METERS, V, rng=np.random.default_rng(0)))]
    )
    start = outer(problem, np.ones(6, complex))
    wanted = conic.ConicSolver("clarabel").solve(problem, 0, start).objective
    assert NativeSolver().solve(problem, 0, start).objective == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    ("solver", "extraction", "within"),
    [
        ("native", "eigen", 1e-8),
        ("native", "randomized", 1e-2),  # draws turn an eigenvalue ε into an error √ε, each window
        ("clarabel", "eigen", 1e-3),
        ("scs", "eigen", 1e-3),
    ],
)
def test_noise_free_windows_with_a_true_prior(solver, extraction, within, monkeypatch):
    rng, programs = np.random.default_rng(1), []
    monkeypatch.setattr(
        conic.cp, "Problem", lambda *a, real=cp.Problem: programs.append(1) or real(*a)
    )
    fs = [np.eye(6) + 0.02 * rng.standard_normal((6, 12)).view(complex) for _ in range(6)]
    estimator = gridloop.make_estimator(
        "sdr-mhe-paper",
        CASE,
        METERS,
        transition=fs.__getitem__,
        prior=V,
        solver=solver,
        extraction=extraction,
    )
    v, truths = V, []
    for step, f in enumerate(fs):
        truths.append(find_islands(CASE, CASE.topology).align(v))
        estimate, v = estimator.update(read(CASE, METERS, v, step)), f @ v
        if step >= 2:
            assert estimate.path == f"sdr-mhe-paper/{solver}"
            states = [estimate.smoothed[step - 2], estimate.smoothed[step - 1], estimate.voltage]
            np.testing.assert_allclose(states, truths[-3:], atol=within)
    assert len(programs) == (solver != "native")
