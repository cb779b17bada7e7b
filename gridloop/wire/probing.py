"""Judges a reading by the case's power flow, and guesses what is wrong with one that is far off."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats
from grid.equations import MeterModel
from grid.meters import ANGLE_KINDS, Meter
from grid.powerflow import PowerFlowError, operating_point
from scenarios.plan import Plan

logger = logging.getLogger(__name__)

FAR_OFF = "far from the power flow"
# A real grid is not at its case's operating point. Its voltages lie near it, its flows less so.
_VOLTAGE_SHARES, _FLOW_SHARE, _SIGMAS = {"vm": 0.12, "vm2": 0.25}, 0.4, 5


def expected_signals(plan: Plan) -> Floats:
    try:
        readings = MeterModel(plan.case, plan.meters).values(operating_point(plan.case))
    except PowerFlowError as error:
        logger.warning("%s: there is nothing to compare with, since %s", plan.case.name, error)
        readings = np.full(len(plan.meters), np.nan)
    return np.concatenate([readings, plan.case.topology.closed, plan.case.topology.tap])


@dataclass(frozen=True)
class Expectation:
    """What a meter would read at the case's power flow."""

    meter: Meter
    value: float  # per-unit

    def misfit(self, value: float) -> float:
        """|z − z₀| / (c |z₀| + 5σ), where c is the share by which that kind of meter may differ.

        Up to 1 is plausible. So is any angle, and anything if there is no power flow.
        """
        if math.isnan(value):
            return math.inf
        if self.meter.kind in ANGLE_KINDS or math.isnan(self.value):
            return 0.0
        share = _VOLTAGE_SHARES.get(self.meter.kind, _FLOW_SHARE)
        return abs(value - self.value) / (share * abs(self.value) + _SIGMAS * self.meter.sigma)

    @property
    def is_far_from_zero(self) -> bool:
        """If it is not, any misreading that is small enough fits, and a fit proves nothing."""
        return self.misfit(0.0) > 1

    def rescalings(self, value: float) -> Iterator[tuple[str, float]]:
        """Each mend of scale or sign, with the value that it would give."""
        yield "the opposite sign", -value
        if self.meter.kind == "vm":
            yield "√3 times the scale (it reads phase to neutral)", math.sqrt(3) * value
            yield "the scale over √3", value / math.sqrt(3)
        if math.isfinite(value) and value and self.is_far_from_zero:
            power = round(math.log10(abs(self.value)) - math.log10(abs(value)))
            if 0 < abs(power) <= 6:
                words = f"{10.0**power:.7g} times the scale"
                if not value * self.value > 0:
                    words += " and the opposite sign"
                yield words, math.copysign(value, self.value) * 10.0**power
