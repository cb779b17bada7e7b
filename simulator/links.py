"""Faults of links and device clocks. This decides them; the servers act them out."""

from typing import TYPE_CHECKING

from scenarios.schema.disturbances import LinkFault
from simulator.phases import Phase, Process, steps_of, until
from simulator.randomness import stream
from simulator.sample import Link

if TYPE_CHECKING:
    from simulator.plant import Plant


def link_fault(plant: "Plant", number: int, fault: LinkFault, devices: list[str]) -> Process:
    rng = stream(plant.seed, f"link {number}")
    for step in steps_of(fault):
        yield until(plant.env, step, Phase.FAULTS)
        for device, draw in zip(devices, rng.random(len(devices)).tolist(), strict=True):
            if fault.kind == "loss" and draw >= fault.probability:
                continue
            link = plant.sample.links.setdefault(device, Link())
            if fault.kind not in link.faults:
                link.faults.append(fault.kind)
            link.delay_s += fault.delay_s + draw * fault.jitter_s
            link.offset_s += fault.offset_s
