"""Estimates must not depend on the order of the buses, the power base, or a common rotation."""

from dataclasses import replace

import numpy as np
import pytest

import gridloop
from grid.readers.tables import Tables, build_case
from tests.grids import awkward_tables, meters_at, read

SCANS = 8
CHOICES = [
    ("sdr-mhe", {}),
    ("sdr-mhe", {"process_sigma": 0.002}),
    ("sdr-mhe", {"load_sigma": 0.01, "covariance": "dense"}),
    ("iekf", {"process_sigma": 0.002, "prior": "relaxation"}),
    ("wls", {"bad_data": True}),
    ("lav", {}),
]


def estimates(choice, tables, seed, phasors=False, rotation=1, scale=1, order=slice(None)):
    """The same readings of the same moving grid, one of them bad, as `tables` describes it."""
    usual, rng = build_case("usual", awkward_tables()), np.random.default_rng(seed)
    meters = meters_at(usual, ("p", "q", "vm", "va") if phasors else ("p", "q", "vm"))
    factor = np.array([scale if meter.kind in "pq" else 1 for meter in meters])
    scaled = [replace(m, sigma=m.sigma * f) for m, f in zip(meters, factor, strict=True)]
    estimator = gridloop.make_estimator(choice[0], build_case("other", tables), scaled, **choice[1])
    v, found = gridloop.solve_power_flow(usual) * rotation, []
    for step in range(SCANS):
        v = v * (1 + 0.001 * rng.standard_normal(10).view(complex))
        values = read(usual, meters, v, step, rng).values + 0.5 * (np.arange(len(meters)) == 2) * (
            step == 5
        )
        estimate = estimator.update(gridloop.Scan(step, values * factor))
        found.append((estimate.voltage[order], {(a.kind, a.target) for a in estimate.alarms}))
    voltages, alarms = zip(*found, strict=True)
    return np.array(voltages), alarms


def assert_same(one, other, rotation=1):
    np.testing.assert_allclose(one[0] * rotation, other[0], rtol=0, atol=2e-6)
    assert one[1] == other[1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("choice", CHOICES, ids=str)
class TestResultsDoNotDependOn:
    def test_the_order_of_the_buses(self, choice, seed):
        usual, order = awkward_tables(), np.random.default_rng(seed).permutation(5)
        shuffled = Tables(usual.base_mva, usual.bus[order], usual.gen, usual.branch)
        assert_same(
            estimates(choice, usual, seed), estimates(choice, shuffled, seed, order=order.argsort())
        )

    def test_the_power_base(self, choice, seed):
        usual, scale = awkward_tables(), 10 ** np.random.default_rng(seed).uniform(-1.5, 1.5)
        branch = usual.branch.copy()
        branch[:, 2:5] *= [1 / scale, 1 / scale, scale]
        rebased = Tables(usual.base_mva / scale, usual.bus, usual.gen, branch)
        assert_same(estimates(choice, usual, seed), estimates(choice, rebased, seed, scale=scale))

    def test_a_common_rotation(self, choice, seed):
        usual, rotation = awkward_tables(), np.exp(1j * np.random.default_rng(seed).uniform(-3, 3))
        choice = choice[0], choice[1] | {"prior": "relaxation"}
        rotated = estimates(choice, usual, seed, phasors=True, rotation=rotation)
        assert_same(estimates(choice, usual, seed, phasors=True), rotated, rotation)
