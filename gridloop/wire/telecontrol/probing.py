"""Reads each outside point of IEC 104 or DNP3 once."""

import math
from collections.abc import Iterator

from grid.arrays import Floats
from gridloop.wire.probing import FAR_OFF, Expectation
from gridloop.wire.telecontrol.outside import Outstation
from gridloop.wire.transport import Probed
from scenarios.plan import Plan


def probed(plan: Plan, outstation: Outstation, expected: Floats) -> Iterator[Probed]:
    values = outstation.values()
    for k, (point, listed) in enumerate(
        zip(outstation.points.points, outstation.listed, strict=True)
    ):
        value, wanted, remark = float(values[k]), float(expected[point.signal]), ""
        if not outstation.known[k] or outstation.quality[k] or not math.isfinite(value):
            value, remark = math.nan, outstation.trouble or outstation.fault(k)
        elif isinstance(listed.source, int):
            remark = _remark(Expectation(plan.meters[listed.source], wanted), value)
        elif listed.source.kind == "breaker" and value != wanted:
            remark = f"the case has it {'closed' if wanted else 'open'}"
        raw = f"{outstation.numbers[k]:.7g}" * bool(outstation.known[k])
        values_in_unit = value / listed.to_pu, wanted / listed.to_pu
        yield Probed(
            outstation.name,
            point.name,
            listed.written,
            raw,
            *values_in_unit,
            listed.unit_shown,
            remark,
        )


def _remark(expectation: Expectation, value: float) -> str:
    if expectation.misfit(value) <= 1:
        return ""
    mends = [
        words
        for words, rescaled in expectation.rescalings(value)
        if expectation.misfit(rescaled) <= 1
    ]
    return FAR_OFF + (
        f"; it would fit with {mends[0]}" if mends and expectation.is_far_from_zero else ""
    )
