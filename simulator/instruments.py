"""Ratio and angle errors of instrument transformers.

What a meter measures is multiplied by g = (1 + ratio error)·exp(j·angle error): the voltage, the
current, or for P and Q the complex power. Meters of one quantity at one place share their draws.
"""

import numpy as np

from grid.arrays import Complexes, Floats
from grid.equations import MeterModel
from grid.meters import VOLTAGE_KINDS
from scenarios.setup import Setup
from simulator.randomness import stream


def instrument_gains(setup: Setup) -> Complexes | None:
    """g by simulated meter. None if all are exact."""
    if not setup.scenario.instruments:
        return None
    plan, places = setup.plan, dict[tuple[str, str, str], int]()
    place = [
        places.setdefault((_quantity(meter.kind), meter.place, device), len(places))
        for meter, device in zip(plan.meters[: plan.n_simulated], plan.devices, strict=False)
    ]
    gains = np.ones(len(place), complex)
    for number, rule in enumerate(setup.scenario.instruments, 1):
        rng, meters = stream(setup.scenario.seed, f"instruments {number}"), setup.meters_of(rule)
        ratio, angle = rng.standard_normal((2, len(places)))[:, place][:, meters]
        gains[meters] *= 1 + (rule.ratio_percent + rule.ratio_sigma_percent * ratio) / 100
        gains[meters] *= np.exp(1j * np.radians(rule.angle_deg + rule.angle_sigma_deg * angle))
    return gains


def _quantity(kind: str) -> str:
    return "voltage" if kind in VOLTAGE_KINDS else "power" if kind in ("p", "q") else "current"


def measured(model: MeterModel, v: Complexes, gains: Complexes | None) -> Floats:
    """h(v) as read through the instrument transformers, without noise."""
    if gains is None:
        return model.values(v)
    av, bv = gains * (model.a @ v), model.b @ v
    kinds = [model.is_magnitude, model.is_angle, model.kind == "vm2"]
    return np.select(kinds, [np.abs(av), np.angle(av), np.abs(av) ** 2], (av * bv.conj()).real)
