import numpy as np
import pytest

from grid.network import bus_admittance, find_islands
from scenarios.setup import load_setup
from simulator.plant import Plant


def simulate(name, steps, *changes):
    plant = Plant(load_setup(name, changes))
    return plant, [plant.advance() for _ in range(steps)]


def test_the_papers_noise():
    plant, samples = simulate("paper", 200, "dynamics.transition=1", 'meters.2.kinds=["va"]')
    moves = np.diff([sample.voltage for sample in samples], axis=0)
    assert 0.049 < np.abs(moves).max() <= 0.05
    assert 0.049 < np.abs(np.arctan(moves.imag / moves.real)).max() <= 0.05
    noise = np.array([s.readings - plant.model.values(s.voltage) for s in samples])[:, :14]
    assert 0.049 < np.abs(noise).max() <= 0.05
    assert noise.std() == pytest.approx(0.05 / np.sqrt(3), rel=0.03)


def test_full_and_changing_transitions():
    full = np.eye(6) + 0.1 * np.eye(6, k=1)
    changes = f'dynamics={{transitions=[{full.tolist()}, "0.9+0.1j"], noise="none"}}'
    plant, (a, b, c, d) = simulate("paper", 4, changes)
    align = find_islands(plant.case, plant.topology).align
    for before, f, after in ((a, full, b), (b, (0.9 + 0.1j) * np.eye(6), c), (c, full, d)):
        np.testing.assert_allclose(after.voltage, align(f @ before.voltage))


def test_sources_of_randomness_are_independent():
    _, plain = simulate("paper", 5)
    _, other = simulate(
        "paper", 5, "meters.2.buses=[1]", 'links=[{kind="loss", rtus="all", probability=0.5}]'
    )
    _, reseeded = simulate("paper", 5, "seed=1")
    assert np.array_equal(plain[-1].voltage, other[-1].voltage)
    assert not np.allclose(plain[-1].voltage, reseeded[-1].voltage)


def test_events_under_load_dynamics():
    events = """events=[{step=1, action="load", bus=4, factor=2}, {step=2, action="trip-generator", generator=2},
        {step=3, action="tap", branch=8, ratio=1.05}, {step=4, action="trip", branch=14}]"""
    plant, samples = simulate("closed-loop", 5, "dynamics.load_sigma=0", events)
    power = [
        s.voltage * (bus_admittance(plant.case, s.reported) @ s.voltage).conj() for s in samples
    ]
    assert [p[3].real for p in power] == pytest.approx([-0.478] + [-0.956] * 4)
    assert power[1][1].real > power[0][1].real + 0.05
    assert power[2][1] == pytest.approx(-0.217 - 0.127j)
    assert samples[3].reported.tap[7] == 1.05
    assert [s.voltage[7] == 0 for s in samples] == [False] * 4 + [True]
