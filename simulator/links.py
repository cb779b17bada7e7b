"""Faults of links and device clocks. This decides them; the servers act them out."""

from scenarios.schema.disturbances import LinkFault
from simulator.phases import Phase, Process, steps_of, until
from simulator.randomness import stream
from simulator.sample import Link
from simulator.scene import Scene


def link_fault(scene: Scene, number: int, fault: LinkFault, devices: list[str]) -> Process:
    rng = stream(scene.seed, f"link {number}")
    for step in steps_of(fault):
        yield until(scene.env, step, Phase.FAULTS)
        for device, draw in zip(devices, rng.random(len(devices)).tolist(), strict=True):
            if fault.kind == "loss" and draw >= fault.probability:
                continue
            link = scene.sample.links.setdefault(device, Link())
            if fault.kind not in link.faults:
                link.faults.append(fault.kind)
            link.delay_s += fault.delay_s + draw * fault.jitter_s
            link.offset_s += fault.offset_s
