"""Our machine models beside PSS/E's own results, which lie beside the checkout."""

from pathlib import Path

import numpy as np

from scenarios.setup import load_setup
from simulator.plant import Plant

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "dynamics"
_STEP_S, _TRIP_STEP, _STEPS = 0.05, 20, 400
# By .dyr file: its folder, its results, and what their columns hold of bus 102.
RUNS = {
    "GENROU": ("GENROU", "TEST_GENROU", {"angle": 1}),
    "GENROU_HIGH_SAT": ("GENROU", "TEST_GENROU_HIGH_SAT", {"angle": 1}),
    "GENSAL": ("GENSAL", "TEST_GENSAL", {"angle": 1}),
    "SEXS": ("SEXS", "SEXS_RESULTS", {"vm": 1}),
    "IEEEST": ("IEEEST", "IEEEST_SEXS_RESULTS_NOFILT", {"field": 1, "vm": 2}),
    "TGOV1": ("TGOV1", "TEST_TGOV1", {"angle": 1, "field": 2}),
    "GAST": ("GAST", "GAST_TEST", {"angle": 1, "field": 2}),
    "HYGOV": ("HYGOV", "HYGOV_RESULTS", {"vm": 1, "angle": 2, "speed": 3}),
}


def largest_differences(name: str) -> dict[str, float]:
    """Over 20 s, but for the instant of the trip. Angles are in degrees, and all else per-unit."""
    folder, results, columns = RUNS[name]
    files = (FOLDER / folder).as_posix()
    changes = [
        f"case='{files}/ThreeBusMulti.raw'",
        f"dynamics={{model='machines', dyr='{files}/ThreeBus_{name}.dyr', step_s={_STEP_S}}}",
        "meters=[{kinds=['vm'], buses='all', sigma=0.01}]",
        f"events=[{{step={_TRIP_STEP}, action='trip', branch='101-102'}}]",
    ]
    plant = Plant(load_setup("ieee14", changes))
    samples = [plant.advance() for _ in range(_STEPS)]
    machines = [sample.machines for sample in samples if sample.machines]
    ours = {
        "vm": [abs(sample.voltage[1]) for sample in samples],
        "angle": [states.angle_deg[1] for states in machines],
        "speed": [states.speed_pu[1] - 1 for states in machines],
        "field": [states.field_pu[1] for states in machines],
    }
    theirs, times = (
        np.loadtxt(f"{files}/{results}.csv", delimiter=",").T,
        _STEP_S * np.arange(_STEPS),
    )
    return {
        key: np.delete(np.abs(ours[key] - np.interp(times, theirs[0], theirs[k])), _TRIP_STEP).max()
        for key, k in columns.items()
    }
