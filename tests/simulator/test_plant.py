import numpy as np
import pytest

from grid.errors import InputError
from grid.network import bus_admittance, find_islands
from scenarios.schema.disturbances import Event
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


def test_trying_events_out_leaves_the_plant_as_it_is():
    (plant, _), (_, untried) = simulate("closed-loop", 1), simulate("closed-loop", 2)
    events = (
        Event(step=0, action="load", factor=2.0),
        Event(step=0, action="trip-generator", generator=2),
    )
    assert plant.dynamics.objection(list(events), plant.topology) is None
    assert plant.advance().voltage == pytest.approx(untried[1].voltage)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ('kind="bias", sigmas=5', lambda z, k: z[k] + 0.05),
        ('kind="drift", sigmas=2', lambda z, k: z[k] + 0.02 * (k - 1)),
        ('kind="stuck"', lambda z, k: z[2]),
        ('kind="reversed"', lambda z, k: -z[k]),
        ('kind="scale"', lambda z, k: 1000 * z[k]),
        ('kind="replay", lag=2', lambda z, k: z[k - 2]),
    ],
)
def test_a_faulty_meter(fault, expected):
    _, healthy = simulate("ieee14", 7)
    _, samples = simulate(
        "ieee14", 7, f'faults=[{{{fault}, meters=["p_branch1_*"], start=2, stop=6}}]'
    )
    wanted = np.array([sample.readings for sample in healthy])
    wanted[2:6, 0] = [expected(wanted[:, 0], step) for step in range(2, 6)]
    np.testing.assert_allclose([sample.readings for sample in samples], wanted)
    assert [[error.target for error in s.gross_errors] for s in samples] == [[]] * 2 + [
        ["p_branch1_from"]
    ] * 4 + [[]]


def test_spikes_wander_and_heavy_tails_reach_far():
    _, samples = simulate("ieee14", 2, 'faults=[{kind="spike", share=0.05}]')
    assert [abs(error.sigmas) for error in samples[0].gross_errors] == pytest.approx([20] * 4)
    assert {error.target for error in samples[0].gross_errors} != {
        error.target for error in samples[1].gross_errors
    }
    plant, samples = simulate("ieee14", 50, 'faults=[{kind="heavy-tails", share=1}]')
    errors = np.abs(
        [plant.model.residuals(s.readings, s.voltage) / plant.model.sigma for s in samples]
    )
    assert np.median(errors) < 1 and errors.max() > 10


def test_false_data_fits_a_shifted_state_and_a_breaker_is_reported_wrongly():
    faults = 'faults=[{kind="false-data", buses=[5], va_deg=4, ramp_steps=2}, {kind="breaker", branch=3}]'
    plant, samples = simulate("ieee14", 3, faults, "noise.distribution=none")
    for sample, degrees in zip(samples, (2, 4, 4), strict=True):
        shown = sample.voltage * np.exp(1j * np.radians(degrees) * (np.arange(14) == 4))
        np.testing.assert_allclose(sample.readings, plant.model.values(shown), atol=1e-12)
        assert plant.topology.closed[2] and not sample.reported.closed[2]


def test_profiles_drive_the_loads(tmp_path):
    (tmp_path / "p.csv").write_text("time;bus 4 MW\n00:00;40,5\n00:01;52,5\n")
    changes = (
        f"dynamics.profiles='{tmp_path / 'p.csv'}'",
        "dynamics.load_sigma=0",
        "dynamics.step_s=30",
    )
    plant, samples = simulate("closed-loop", 3, "steps=3", *changes)
    y = bus_admittance(plant.case, plant.topology)
    assert [(s.voltage * (y @ s.voltage).conj())[3].real for s in samples] == pytest.approx(
        [-0.405, -0.465, -0.525]
    )
    with pytest.raises(InputError, match="covers 3 steps, and the run has 4"):
        simulate("closed-loop", 1, "steps=4", *changes)
