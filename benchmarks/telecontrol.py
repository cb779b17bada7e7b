"""IEC 104 and DNP3 beside Modbus, and estimates from readings that are reported by exception."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.processes import watched_run
from estimator.methods import make_estimator
from grid.scan import Scan
from gridloop.wire.handover import Handover
from gridloop.wire.reception import HELD
from scenarios.setup import load_setup
from simulator.plant import Plant

STEPS, SCANS, SEEDS = 200, 150, range(5)
# By what is made of a value that has not been reported anew. Each also gets which those are.
TREATMENTS: dict[str, Callable[[Scan, np.ndarray], Scan]] = {
    "held": lambda scan, held: scan,
    "fresh": lambda scan, held: Scan(scan.step, scan.values, scan.topology),
    "a gap": lambda scan, held: Scan(
        scan.step, np.where(held & (scan.step > 0), np.nan, scan.values), scan.topology
    ),
}


def _speeds() -> Iterator[tuple[object, ...]]:
    for form in ("rows", "packed"):
        seconds = {}
        for protocol in ("modbus", "iec104", "dnp3"):
            changes = f"--set=rtus.protocol={protocol}", f"--set=storage.form={form}"
            with watched_run("pegase2869", "--steps", STEPS, *changes, every_s=0.5) as run:
                seconds[protocol], peak_mb = run.seconds, sum(map(max, run.resident_mb.values()))
            yield form, protocol, STEPS / run.seconds, seconds["modbus"] / run.seconds, peak_mb


def by_exception(
    deadband: float, treatment: str, method: str, seed: int, changes: Sequence[str] = ()
) -> tuple[float, ...]:
    """After 20 scans: shares held, with an alarm and within 1.96σ, and the mean squared error."""
    reporting = "rtus.protocol=iec104", f"rtus.deadband_sigmas={deadband}", f"seed={seed}"
    setup = load_setup("wrong-model", ["model_error=[]", f"steps={SCANS}", *reporting, *changes])
    plan, plant, found = setup.plan, Plant(setup), []
    wire, estimator = Handover(plan), make_estimator(method, plan.case, plan.meters)
    for _ in range(plan.timing.steps):
        reception = wire.receive(sample := plant.advance())
        held = reception.quality == HELD
        estimate = estimator.update(TREATMENTS[treatment](reception.scan(sample.reported), held))
        off = np.abs(np.abs(estimate.voltage) - np.abs(sample.voltage))
        within = np.nan if estimate.sigma_vm is None else np.mean(off < 1.96 * estimate.sigma_vm)
        squared = np.mean(np.abs(estimate.voltage - sample.voltage) ** 2)
        found.append((held.mean(), bool(estimate.alarms), within, squared))
    return tuple(np.mean(found[20:], axis=0))


def _deadbands() -> Iterator[tuple[object, ...]]:
    for deadband in (0, 2, 5, 20):
        for treatment in TREATMENTS if deadband else ["fresh"]:
            ours, plain = (
                np.mean([by_exception(deadband, treatment, method, seed) for seed in SEEDS], axis=0)
                for method in ("sdr-mhe", "wls")
            )
            errors = 1e3 * np.sqrt([plain[3], ours[3]])
            yield deadband, f"{ours[0]:.0%}", treatment, *errors, f"{ours[1]:.1%}", f"{ours[2]:.0%}"


def main() -> None:
    with watched_run("pegase2869", "--steps", 3):  # which compiles the kernels
        pass
    print_table(
        f"`gridloop run pegase2869 --steps {STEPS}` in lockstep",
        ("Storage", "Protocol", "Steps/s", "÷ Modbus", "All processes, MB"),
        _speeds(),
    )
    header = "Deadband, σ", "Not reported", "Taken as", "`wls`", "`sdr-mhe`"
    print_table(
        "case118, reported by exception. RMSE in 0.001 pu",
        (*header, "Scans with an alarm", "Coverage"),
        _deadbands(),
    )
