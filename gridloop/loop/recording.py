"""What the two sides share in keeping a run's record."""

import asyncio
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tomli_w

from grid.arrays import Bools, Complexes, Floats
from grid.case import Case, Topology
from grid.parameters import PARAMETERS
from gridloop.loop.storing import storage_of
from scenarios.plan import Plan, Timing
from scenarios.setup import Setup
from simulator.sample import Sample
from store.errors import StoreError
from store.rows import Rows
from store.runs import RunDescription
from store.writer import RunWriter


def new_token() -> int:
    return secrets.randbits(64)


def describe(plan: Plan, token: int, seed: int, timing: Timing) -> RunDescription:
    """The run as the estimator knows it, without the plant's settings."""
    clock = "realtime" if timing.realtime else "lockstep"
    pace = timing.count, clock, timing.period_s
    run = RunDescription(
        token, plan.name, seed, *pace, plan.settings, None, plan.case, plan.meters, plan.devices
    )
    return replace(run, storage=storage_of(plan, timing), deadbands=plan.deadbands)


def describe_fully(setup: Setup, token: int) -> RunDescription:
    known = describe(setup.plan, token, setup.scenario.seed, setup.plan.timing)
    return replace(known, settings=setup.settings, source=tomli_w.dumps(setup.data))


@contextmanager
def recorded(writer: RunWriter) -> Iterator[RunWriter]:
    """Closes `writer` as done, interrupted or failed, according to how the block ends."""
    try:
        yield writer
    except (asyncio.CancelledError, KeyboardInterrupt):
        writer.close("interrupted")
        raise
    except Exception as error:
        with suppress(StoreError):  # the first failure is the one to report
            writer.close("failed", str(error))
        raise
    writer.close("done")


def voltage_columns(case: Case, step: int, v: Complexes) -> dict[str, Any]:
    return {"step": step, "bus": case.buses.number, "v_re": v.real, "v_im": v.imag}


def factor_columns(factors: Floats, chosen: Bools) -> dict[str, Any]:
    """Both arrays are by branch and parameter."""
    branch, parameter = np.nonzero(chosen)
    names = np.array(PARAMETERS, object)[parameter]
    return {"branch": branch + 1, "parameter": names, "factor": factors[chosen]}


def switching_rows(step: int, before: Topology, now: Topology) -> Rows:
    changed = np.flatnonzero((now.closed != before.closed) | (now.tap != before.tap))
    states = {"branch": changed + 1, "closed": now.closed[changed] * 1, "tap": now.tap[changed]}
    return Rows("switching", {"step": step, **states})


def truth_rows(case: Case, sample: Sample, time_s: float, overrun_ms: float | None) -> list[Rows]:
    step = sample.step
    rows = [
        Rows("ticks", {"step": step, "time_s": time_s, "overrun_ms": overrun_ms}),
        Rows("truth", voltage_columns(case, step, sample.voltage)),
    ]
    if (true := sample.frequencies) is not None:
        columns = {"frequency_hz": true.nominal_hz + true.offset_hz, "rocof_hz_s": true.rocof_hz_s}
        rows.append(Rows("true_frequencies", {"step": step, "bus": case.buses.number, **columns}))
    if sample.machine_data:
        rows.append(Rows("machines", _columns(sample.machine_data)))
    if sample.machines is not None:
        rows.append(Rows("machine_states", {"step": step, **vars(sample.machines)}))
    if (factors := sample.model_errors) is not None:
        rows.append(Rows("model_errors", factor_columns(factors, factors != 1)))
    if sample.events:
        position = {"step": step, "position": np.arange(len(sample.events))}
        rows.append(Rows("events", _columns(sample.events) | position))
    if sample.gross_errors:
        rows.append(Rows("faults", {"step": step, **_columns(sample.gross_errors)}))
    for device, link in sample.links.items():
        rows.append(Rows("link_faults", {"step": step, "device": device, "kind": link.faults}))
    return rows


def _columns(records: Sequence[Any]) -> dict[str, Any]:
    return {name: [getattr(record, name) for record in records] for name in vars(records[0])}
