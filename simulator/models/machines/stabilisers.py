"""Power system stabilisers."""

import cmath

from grid.arrays import Floats
from grid.compiling import compiled_brief
from grid.errors import InputError
from simulator.models.machines.blocks import clip, lead_lag, washout
from simulator.models.machines.unit import Fields, UnitModel

SPEED, FREQUENCY, POWER, ACCELERATING_POWER, VOLTAGE, VOLTAGE_RATE = range(1, 7)
_DIFFERENCING_S = 0.04  # the lag with which a frequency or a rate of voltage is measured


def _order(first: float, second: float) -> int:
    """The degree of 1 + first·s + second·s²."""
    return 2 if second else int(first != 0)


def _prepare(u: Fields) -> None:
    if u.input not in range(SPEED, VOLTAGE_RATE + 1):
        raise InputError(f"IEEEST's input is {u.input:g}; it should be from 1 to 6")
    if min(u.A1, u.A2, u.A3, u.A4) < 0:
        raise InputError("IEEEST's filter is unstable; A1 to A4 should be 0 or more")
    if _order(u.A1, u.A2) > _order(u.A3, u.A4):  # the numerator goes with the higher denominator
        u.A1, u.A2, u.A3, u.A4 = u.A3, u.A4, u.A1, u.A2
    if _order(u.A5, u.A6) > _order(u.A3, u.A4):
        raise InputError("IEEEST's filter has a numerator of higher order than either denominator")


@compiled_brief
def _second_order(
    u: float, y: float, rate: float, a1: float, a2: float, b1: float, b2: float
) -> tuple[float, float, float]:
    """(1 + b₁s + b₂s²) / (1 + a₁s + a₂s²), and the rates of its two states."""
    if a2 == 0:
        output, rate = lead_lag(u, y, b1, a1)
        return output, rate, 0.0
    second = (u - y - a1 * rate) / a2
    return y + b1 * rate + b2 * second, rate, second


@compiled_brief
def _signal(u: Fields, m: Fields) -> float:
    """The stabiliser's input, or for a frequency or a rate of voltage its integral.

    That of a frequency is θ/ω₀. The bus's angle θ is unwrapped by way of the rotor's.
    """
    if u.input == SPEED:
        return m.speed
    if u.input == FREQUENCY:
        return (m.delta + cmath.phase(m.sensed * cmath.exp(-1j * m.delta))) / m.nominal_rad_s
    if u.input == POWER:
        return m.pe
    return m.pm - m.pe if u.input == ACCELERATING_POWER else abs(m.sensed)


def _start(u: Fields, m: Fields) -> list[float]:
    u.LSMIN, u.LSMAX = min(u.LSMIN, 0), max(u.LSMAX, 0)
    u.steady = _signal(u, m)
    return [0.0] * 8


@compiled_brief
def _rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """From the change in its input, at its own bus or at another:

    Vs = (1 + A5·s + A6·s²) / ((1 + A1·s + A2·s²)·(1 + A3·s + A4·s²))
         · (1 + s·T1)/(1 + s·T2) · (1 + s·T3)/(1 + s·T4) · KS·s·T5/(1 + s·T6).

    With T5 = 0 the last numerator is KS. Vs is clipped to LSMIN and LSMAX, and is 0 while |V| is
    above VCU or below VCL, unless that limit is 0.
    """
    for k, u in enumerate(units):
        m = machines[u.machine]
        y = _signal(u, m) - u.steady
        if u.input in (FREQUENCY, VOLTAGE_RATE):
            y, dx[k, 0] = washout(y, x[k, 0], _DIFFERENCING_S)
        y, dx[k, 1], dx[k, 2] = _second_order(y, x[k, 1], x[k, 2], u.A1, u.A2, 0.0, 0.0)
        y, dx[k, 3], dx[k, 4] = _second_order(y, x[k, 3], x[k, 4], u.A3, u.A4, u.A5, u.A6)
        y, dx[k, 5] = lead_lag(y, x[k, 5], u.T1, u.T2)
        y, dx[k, 6] = lead_lag(y, x[k, 6], u.T3, u.T4)
        change, dx[k, 7] = washout(y, x[k, 7], u.T6)
        y = u.KS * (u.T5 * change if u.T5 else x[k, 7])
        blocked = 0 < u.VCU < m.vt or m.vt < u.VCL
        m.vs = 0.0 if blocked else clip(y, u.LSMIN, u.LSMAX)


IEEEST = UnitModel(
    "IEEEST",
    "stabiliser",
    "input remote_bus A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL",
    8,
    _start,
    _rates,
    derived="steady",
    positive="T6",
    limits=(("LSMIN", "LSMAX"),),
    prepare=_prepare,
)
