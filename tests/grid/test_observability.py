from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from grid.coverage import analyse
from grid.equations import MeterModel
from grid.meters import Meter, named
from grid.observability import Observer
from grid.readers.cases import read_case
from tests.grids import meters_at

CASE = read_case("case14")


def unobservable_by_svd(meters):
    """From the real Jacobian of a lossless grid without load, which decouples exactly."""
    lossless = replace(
        CASE.branches,
        impedance=1j * CASE.branches.impedance.imag,
        charging=np.zeros(20),
        tap=np.ones(20),
    )
    case = replace(CASE, branches=lossless, buses=replace(CASE.buses, shunt=np.zeros(14)))
    jacobian = (
        MeterModel(case, [*meters, Meter("va", 1, 1)]).jacobian(np.ones(14, complex)).toarray()
    )
    return (np.linalg.norm(null_space(jacobian), axis=1) > 1e-8).reshape(2, 14).any(axis=0)


@pytest.mark.parametrize("seed", range(12))
def test_random_plans_against_the_jacobian(seed):
    everything, rng = meters_at(CASE), np.random.default_rng(seed)
    present = rng.random(len(everything)) < rng.uniform(0.3, 0.7)
    meters = [meter for meter, kept in zip(everything, present, strict=True) if kept]
    unobservable = unobservable_by_svd(meters)
    np.testing.assert_array_equal(
        Observer(CASE, everything).unobserved(present, CASE.topology), unobservable
    )

    coverage = analyse(CASE, meters)
    assert coverage.unobservable == CASE.buses.number[unobservable].tolist()
    mended = meters + [meter for meter in everything if meter.name in coverage.additions]
    assert not unobservable_by_svd(mended).any()
    critical = {
        m.name for m in mended if unobservable_by_svd([o for o in mended if o is not m]).any()
    }
    assert set(analyse(CASE, mended).critical) == critical >= set(coverage.additions)


def without_leaf():
    return [m for m in meters_at(CASE) if m.branch != 14 and m.bus not in (7, 8)]


def test_enough_meters_but_a_leaf_unobservable():
    coverage = analyse(CASE, without_leaf())
    assert "determines bus 8; 74 meters are enough by count" in coverage.describe()[0]
    assert coverage.additions == ["p_branch14_from", "vm_bus8"]
    assert coverage.islands[1] == [8]


def test_current_magnitude_leaves_the_direction_open():
    meters = named(
        [*without_leaf(), Meter("im", 0.01, branch=14, end="from"), Meter("vm", 0.01, 8)]
    )
    assert "at bus 8, current magnitudes leave the direction" in analyse(CASE, meters).describe()[0]
