"""Each compiled kernel, and each shortcut above it, against plain dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from estimator.detection.hypothesis import fit_without
from estimator.detection.residuals import sensitivities
from estimator.detection.swaps import swaps
from estimator.errors import NotFinite
from estimator.fitting import kernels
from estimator.fitting.gain import GainPattern
from estimator.fitting.gauss_newton import WindowSolver, moved
from estimator.fitting.ldl import Elimination
from estimator.fitting.process import make_process
from estimator.fitting.readings import Metering
from estimator.fitting.terms import METERS, Pattern, Terms
from estimator.fitting.window import SparsePrior, Window
from estimator.options import Options
from grid.equations import MeterModel
from grid.meters import KINDS
from grid.powerflow import solve_power_flow
from grid.readers.cases import read_case
from tests.grids import awkward_case, meters_at, read

SEEDS = range(5)


def complexes(rng, size):
    return rng.standard_normal(2 * size).view(complex)


def dense(pattern, jacobian, nodes):
    """The real matrix, with each node's real and imaginary part side by side."""
    shape = len(pattern.indptr) - 1, nodes
    return (
        sparse.csr_array((jacobian, pattern.columns, pattern.indptr), shape).toarray().view(float)
    )


def random_terms(rng, nodes):
    touched = rng.random((4 * nodes, nodes)) < 2 / nodes
    pattern = Pattern.of(sparse.csr_array(touched | np.tile(np.eye(nodes, dtype=bool), (4, 1))))
    weight = rng.uniform(0.5, 2, 4 * nodes) * (np.arange(4 * nodes) % 7 > 0)
    jacobian = complexes(rng, len(pattern.columns))
    return pattern, Terms(METERS, rng.standard_normal(4 * nodes), jacobian, weight)


@pytest.mark.parametrize("seed", SEEDS)
def test_linearise_against_the_meter_equations(seed):
    case, rng = awkward_case(), np.random.default_rng(seed)
    meters = meters_at(case, KINDS, KINDS, ("from", "to"))
    model, network = MeterModel(case, meters), Metering(case, meters).network
    v = solve_power_flow(case) + 0.2 * complexes(rng, case.n_bus)
    value, jacobian = network.linearise(v)
    wanted = model.jacobian(v).toarray().reshape(-1, 2, case.n_bus).transpose(0, 2, 1)
    np.testing.assert_allclose(value, model.values(v), atol=1e-12)
    np.testing.assert_allclose(
        dense(network.pattern, jacobian, case.n_bus), wanted.reshape(len(meters), -1), atol=1e-10
    )


def test_a_phasors_rows_are_its_parts_along_and_across_the_angle_read():
    case = awkward_case()
    meters, v = meters_at(case, ("vm", "va"), ()), solve_power_flow(case)
    terms = Metering(case, meters).prepare(read(case, meters, v)).terms(v * (0.9 + 0.2j))
    np.testing.assert_allclose(terms.residual.view(complex), np.abs(v) * (0.1 - 0.2j), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("nodes", [1, 7, 60])
@pytest.mark.parametrize("is_dense", [False, True])
def test_gain_gradient_factor_and_selected_inverse(seed, nodes, is_dense):
    rng = np.random.default_rng(seed)
    pattern, terms = random_terms(rng, nodes)
    h = dense(pattern, terms.jacobian, nodes)
    gain_pattern = GainPattern(nodes, {METERS: pattern}, nodes if is_dense else None)
    factor, inverse = gain_pattern.factor([terms]), np.linalg.inv(h.T * terms.weight @ h)
    gain_pattern.factor([Terms(METERS, terms.residual, terms.jacobian, 9 * terms.weight)])

    gradient = gain_pattern.gradient([terms])
    np.testing.assert_allclose(gradient.view(float), h.T @ (terms.weight * terms.residual))
    step, fitted = inverse @ gradient.view(float), h @ inverse @ h.T
    np.testing.assert_allclose(factor.solve(gradient).view(float), step, atol=1e-8)
    np.testing.assert_allclose(factor.fitted_variances(terms), fitted.diagonal(), atol=1e-8)
    np.testing.assert_allclose(
        factor.fitted_covariance(terms, terms.residual), fitted @ terms.residual, atol=1e-8
    )


def test_a_matrix_that_is_not_definite_has_no_factor():
    elimination = Elimination(2, np.array([0, 0, 1]), np.array([0, 1, 1]))
    assert elimination.factor(np.array([[1.0, 0, 0, 1], [2, 0, 0, 0], [1, 0, 0, 1]])) is None
    pattern, terms = random_terms(np.random.default_rng(0), 3)
    terms.jacobian[-1] = np.nan
    with pytest.raises(NotFinite):
        GainPattern(3, {METERS: pattern}).factor([terms])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sparse_prior_is_linear_in_the_logarithm(seed):
    case, rng = awkward_case(), np.random.default_rng(seed)
    network, mean = Metering(case, meters_at(case)).network, solve_power_flow(case)
    jacobian, v = network.linearise(mean)[1], mean * np.exp(0.3 * complexes(rng, case.n_bus))
    prior, h = (
        SparsePrior(mean, jacobian, np.ones(len(network.form))),
        dense(network.pattern, jacobian, 5),
    )
    terms, dv = prior.terms(network, v), 1e-7 * complexes(rng, case.n_bus)
    np.testing.assert_allclose(
        terms.residual, h @ (mean * np.log(mean / v)).view(float), atol=1e-12
    )
    change = terms.residual - prior.terms(network, v + dv).residual
    product = np.empty(len(change))
    kernels.multiply(*network.pattern, terms.jacobian, dv, product)
    np.testing.assert_allclose(product, change, atol=1e-10)


def test_steps_go_along_arcs_unless_they_are_large():
    v, relative = np.array([1 + 1j, 2j, 0.1, 0]), np.array([0.1 + 0.5j, -0.3j, 30j, 0])
    step = v * relative + [0, 0, 0, 1]
    arcs = v * (1 + relative.real) * np.exp(1j * relative.imag)
    np.testing.assert_allclose(moved(v, step), [*arcs[:2], *(v + step)[2:]])


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize("length", [1, 3])
def test_sensitivities_against_the_whole_inverse(is_dense, length):
    case = awkward_case()
    meters, v, n = meters_at(case, ("p", "q", "vm", "va")), solve_power_flow(case), case.n_bus
    metering = Metering(case, meters)
    process = make_process(metering, Options(process_sigma=0.002))
    scans = [metering.prepare(read(case, meters, v, step)) for step in range(length)]
    steps = list(map(process.step, scans, scans[1:]))
    kept = np.arange(len(meters)) != 2
    window = Window(None, scans, steps, scans[0].network).ending_in(scans[-1].scaled(kept))
    fit = window.linearise(np.tile(v, (length, 1)))
    factor = WindowSolver(metering, process, is_dense, 1e-9).factor(window, fit)
    found = sensitivities(factor, fit, process, scans[-1])

    whitened = MeterModel(case, meters).jacobian(v).toarray() / 0.01
    change = np.kron(np.diff(np.eye(length), axis=0), np.eye(2 * n)) / 0.002
    rows = np.vstack([np.kron(np.eye(length), whitened), change])
    newest = slice((length - 1) * len(meters), length * len(meters))
    if_kept = 1 - (rows @ np.linalg.pinv(rows)).diagonal()[newest][2]
    assert found.measurements[2] == pytest.approx(if_kept, abs=1e-5)
    rows[newest][2] = 0
    expected = 1 - (rows @ np.linalg.pinv(rows)).diagonal()
    assert found.measurements[kept] == pytest.approx(expected[newest][kept], abs=1e-5)
    assert len(found.process) == length - 1
    if found.process:  # a bus's two rows are rotated, which keeps their sum
        sums = expected[-2 * n :].reshape(2, n).sum(axis=0)
        assert found.process[0].reshape(n, 2).sum(axis=1) == pytest.approx(sums, abs=1e-5)


def test_swaps_against_fitting_each_again():
    case = read_case("case14")
    meters, v = meters_at(case, ("vm",), ends=("from", "to")), solve_power_flow(case)
    scan, metering = read(case, meters, v, rng=np.random.default_rng(0)), Metering(case, meters)
    bad = [meter.name for meter in meters].index("p_branch14_from")
    scan.values[bad] += 0.1
    solver, window = WindowSolver(metering, None, False, 1e-9), Window.alone(metering.prepare(scan))

    def without(meter):
        return fit_without(solver, window, v[None], np.arange(len(meters)) == meter, 4.0)

    offers = swaps(without(bad), metering.trusted, 30)
    assert [meters[other].name for other in offers] == ["p_branch14_to"]
    for other, added in offers.items():
        assert added[bad] == pytest.approx(without(other).fit.cost - without(bad).fit.cost, abs=0.3)
