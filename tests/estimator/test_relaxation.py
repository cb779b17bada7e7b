from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import gridloop
from estimator.errors import NoEstimate
from estimator.fitting.readings import Metering
from estimator.relaxation import conic, interior
from estimator.relaxation.dense import make_solver, outer
from estimator.relaxation.kronecker import kronecker_matrix
from estimator.relaxation.lifting import Entries, lift
from estimator.relaxation.native import NativeSolver
from estimator.relaxation.newton_step import NewtonEquations, OrthonormalRows, projection_derivative
from estimator.relaxation.rank_one import fit_rank_one
from estimator.relaxation.tie_break import low_rank_optimum
from estimator.zero_injections import zero_injection_meters
from grid.network import find_islands
from tests.grids import awkward_case, meters_at, read

CASE = gridloop.read_case("case6ww")
METERS = meters_at(CASE, ("vm2",))
V = gridloop.solve_power_flow(CASE)
ENTRIES = Entries(6, np.array([0, 0, 1, 2, 3]), np.array([1, 4, 2, 4, 4]))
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


def random_hermitian(rng, n):
    half = rng.standard_normal((n, 2 * n)).view(complex)
    return half + half.conj().T


def matrix_of(function, entries):
    return np.array([entries.take(function(entries.matrix(x))) for x in np.eye(len(entries))]).T


def test_the_kronecker_matrix_against_its_map():
    rng = np.random.default_rng(0)
    left, right = ([random_hermitian(rng, 6) for _ in range(3)] for _ in range(2))
    wanted = matrix_of(
        lambda e: sum(p @ e @ n + n @ e @ p for p, n in zip(left, right, strict=True)), ENTRIES
    )
    ours = kronecker_matrix(ENTRIES, np.dstack(left), np.dstack(right))
    np.testing.assert_allclose(ours, wanted, atol=1e-12)


@pytest.mark.parametrize("split", range(7))
def test_the_derivative_of_the_projection_is_within_a_tenth_of_differences(split):
    rng = np.random.default_rng(split)
    q = np.linalg.eigh(random_hermitian(rng, 6))[1]
    values = np.sort(10 ** rng.uniform(-3, 2, 6) * np.where(np.arange(6) < split, -1, 1))

    def projected(change):
        w, u = np.linalg.eigh((q * values) @ q.conj().T + change)
        return (u * w.clip(min=0)) @ u.conj().T

    wanted = matrix_of(lambda e: (projected(1e-6 * e) - projected(-1e-6 * e)) / 2e-6, ENTRIES)
    ours = projection_derivative(ENTRIES, values, np.asfortranarray(q), split)
    for margin in (1.1 * wanted - ours, ours - 0.9 * wanted):
        assert np.linalg.eigvalsh(margin).min() > -1e-6


@pytest.mark.parametrize("meters", [METERS, METERS[:-3]], ids=["square", "fewer rows than entries"])
def test_the_newton_direction_solves_its_equations(meters):
    rng = np.random.default_rng(0)
    rows = OrthonormalRows(lift([Metering(CASE, meters).prepare(read(CASE, meters, V))]))
    values, q = np.linalg.eigh(random_hermitian(rng, 6))
    split, gradient = int((values <= 0).sum()), rng.standard_normal(len(rows.s))
    derivative = projection_derivative(rows.entries, values, q, split)
    direction = NewtonEquations(rows, 50.0).direction(values, q, split, gradient)
    hessian = rows.r @ derivative @ rows.r.T + np.diag(50 / rows.s**2)
    np.testing.assert_allclose(hessian @ direction, gradient, atol=1e-9)


def test_one_solver_follows_a_change_of_mu_and_of_weights():
    problem, _ = noisy_problem(CASE, METERS)
    solver, prior = NativeSolver(), outer(problem, np.ones(6, complex))
    for weighted, mu in (
        (problem, 1.0),
        (problem, 30.0),
        (replace(problem, weight=problem.weight / 9), 30.0),
    ):
        assert (
            solver.solve(weighted, mu, prior).objective
            == NativeSolver().solve(weighted, mu, prior).objective
        )


def noisy_problem(case, meters):
    scan = read(case, meters, gridloop.solve_power_flow(case), rng=np.random.default_rng(0))
    readings = Metering(case, meters).prepare(scan)
    return lift([readings]), readings.network.flat


def with_phasors(case, meters):
    buses = case.buses.number.tolist()[::4]
    return [*meters, *(gridloop.Meter(kind, 0.002, bus) for bus in buses for kind in ("vm", "va"))]


@pytest.mark.parametrize("phasors", [False, True])
@pytest.mark.parametrize("bus_kinds", [("vm",), ("p", "q", "vm")])
@pytest.mark.parametrize("case", [CASE, awkward_case()], ids=["case6ww", "awkward"])
def test_static_relaxation_against_a_tight_conic_solve(case, bus_kinds, phasors):
    meters = meters_at(case, bus_kinds)
    problem, flat = noisy_problem(case, with_phasors(case, meters) if phasors else meters)
    start = outer(problem, flat)
    wanted = conic.ConicSolver("scs", eps_abs=1e-10, eps_rel=1e-10).solve(problem, 0, start)
    for ours in (
        NativeSolver().solve(problem, 0, start),
        low_rank_optimum(NativeSolver(), problem, flat),
    ):
        assert problem.cost(ours.matrix) == ours.objective
        assert ours.objective == pytest.approx(wanted.objective, rel=1e-6)
        assert np.linalg.eigvalsh(ours.matrix).min() > -1e-12


@pytest.mark.parametrize(("bus_kinds", "phasors"), [(("vm",), False), (("p", "q", "vm"), True)])
def test_static_relaxation_of_118_buses_has_a_dual_certificate(bus_kinds, phasors, monkeypatch):
    """Any y with Aᵀy ⪯ 0 bounds the cost from below by 2yᵀz − Σ y²/w. A tighter solve gives y."""
    case = gridloop.read_case("case118")
    meters = meters_at(case, bus_kinds)
    problem, flat = noisy_problem(case, with_phasors(case, meters) if phasors else meters)
    relaxed = low_rank_optimum(NativeSolver(), problem, flat)
    points, advance = [], interior._advance
    monkeypatch.setattr(interior, "_advance", lambda *a: points.append(advance(*a)) or points[-1])
    NativeSolver().solve(problem, 0, outer(problem, flat), gap=1e-11)
    entries, operator = problem.operator
    y = np.sqrt(problem.weight) * points[-1].y
    # The voltage rows add up to the identity, so lowering them makes y feasible.
    rows = operator.toarray()
    voltages = np.flatnonzero((np.count_nonzero(rows, axis=1) == 1) & (rows.max(axis=1) == 1))
    voltages = voltages[np.unique(rows[voltages].argmax(axis=1), return_index=True)[1]]
    y[voltages] -= np.linalg.eigvalsh(entries.matrix(y @ rows))[-1] + 1e-9
    assert np.linalg.eigvalsh(entries.matrix(y @ rows))[-1] <= 0
    assert np.linalg.eigvalsh(relaxed.matrix)[0] > -1e-12
    bound = 2 * y @ problem.z - y @ (y / problem.weight)
    assert bound <= problem.cost(relaxed.matrix) <= bound * (1 + 1e-6)


def test_zero_injections_beside_a_short_line_do_not_stop_the_relaxation():
    case = awkward_case(short=1e-4)
    meters = meters_at(case)
    problem, flat = noisy_problem(case, [*meters, *zero_injection_meters(case, meters, True)])
    loose, _ = noisy_problem(case, meters)
    objective = low_rank_optimum(NativeSolver(), problem, flat).objective
    assert low_rank_optimum(NativeSolver(), loose, flat).objective < objective
    assert objective <= fit_rank_one(problem, flat)[1] * (1 + 1e-6)


def test_a_cost_that_falls_without_end_does_not_inflate_the_voltages():
    case = gridloop.read_case("case57")
    problem, flat = noisy_problem(case, [*meters_at(case, ()), gridloop.Meter("vm", 0.01, 1)])
    matrix = low_rank_optimum(NativeSolver(), problem, flat).matrix
    assert matrix.diagonal().real.mean() < 1.1


def test_the_static_relaxation_refuses_a_scan_without_readings():
    problem, flat = noisy_problem(CASE, METERS)
    with pytest.raises(NoEstimate, match="no readings"):
        low_rank_optimum(NativeSolver(), replace(problem, weight=0 * problem.weight), flat)


@pytest.mark.parametrize("solver", ["native", "clarabel", "scs"])
@pytest.mark.parametrize(("noise", "within", "ratio"), [(False, 1e-8, 1e-12), (True, 0.03, 0.01)])
def test_flows_and_one_voltage_leave_a_tie_that_goes_to_low_rank(solver, noise, within, ratio):
    meters = [*meters_at(CASE, ()), gridloop.Meter("vm", 0.002, 1)]
    scan = read(CASE, meters, V, rng=np.random.default_rng(0) if noise else None)
    estimate = gridloop.make_estimator("sdr", CASE, meters, solver=solver).update(scan)
    assert estimate.path == f"sdr/{solver}"
    np.testing.assert_allclose(estimate.voltage, V, atol=within)
    assert estimate.eigenvalue_ratio < ratio


def test_the_tie_break_keeps_the_fitted_values_of_the_conic_solver():
    problem, flat = noisy_problem(CASE, METERS)
    entries, operator = problem.operator
    plain = make_solver("clarabel").solve(problem, 0, outer(problem, flat)).matrix
    chosen = low_rank_optimum(make_solver("clarabel"), problem, flat).matrix
    assert np.abs(np.sqrt(problem.weight) * (operator @ entries.take(chosen - plain))).max() < 1e-3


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
