"""Turbines and their governors. R is the permanent droop, and P₀ the power at the start."""

from grid.arrays import Floats
from grid.compiling import compiled_brief
from simulator.models.machines.blocks import clip, lead_lag, limited_lag, non_windup_rate
from simulator.models.machines.unit import Fields, UnitModel, widen

_LEAST_GATE = 0.02  # the head at a gate that is shut would be infinite


def _start_steam(u: Fields, m: Fields) -> list[float]:
    widen(u, "VMIN", "VMAX", m.pm)
    u.reference = m.pm
    return [m.pm, m.pm]


@compiled_brief
def _steam_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """Pm = (P₀ − Δω/R) · 1/(1 + s·T1) · (1 + s·T2)/(1 + s·T3) − Dt·Δω.

    The valve, after the first lag, stays within VMIN and VMAX without windup.
    """
    for k, u in enumerate(units):
        m = machines[u.machine]
        order = u.reference + m.p_shift - m.speed / u.R
        valve, dx[k, 0] = limited_lag(order, x[k, 0], u.T1, u.VMIN, u.VMAX)
        steam, dx[k, 1] = lead_lag(valve, x[k, 1], u.T2, u.T3)
        m.pm = steam - u.Dt * m.speed


TGOV1 = UnitModel(
    "TGOV1",
    "governor",
    "R T1 VMAX VMIN T2 T3 Dt",
    2,
    _start_steam,
    _steam_rates,
    derived="reference",
    positive="R",
    limits=(("VMIN", "VMAX"),),
)


def _start_gas(u: Fields, m: Fields) -> list[float]:
    u.AT = max(u.AT, m.pm)
    return [*_start_steam(u, m), m.pm]


@compiled_brief
def _gas_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """fuel = min(P₀ − Δω/R, AT + KT·(AT − heat)) · 1/(1 + s·T1) · 1/(1 + s·T2),

    heat = fuel/(1 + s·T3),    Pm = fuel − Dt·Δω.

    The valve, after the first lag, stays within VMIN and VMAX without windup.
    """
    for k, u in enumerate(units):
        m = machines[u.machine]
        order = min(u.reference + m.p_shift - m.speed / u.R, u.AT + u.KT * (u.AT - x[k, 2]))
        valve, dx[k, 0] = limited_lag(order, x[k, 0], u.T1, u.VMIN, u.VMAX)
        fuel, dx[k, 1] = lead_lag(valve, x[k, 1], 0.0, u.T2)
        dx[k, 2] = (fuel - x[k, 2]) / u.T3
        m.pm = fuel - u.Dt * m.speed


GAST = UnitModel(
    "GAST",
    "governor",
    "R T1 T2 T3 AT KT VMAX VMIN Dt",
    3,
    _start_gas,
    _gas_rates,
    derived="reference",
    positive="R T3",
    limits=(("VMIN", "VMAX"), ("VMIN", "AT")),
)


def _start_hydro(u: Fields, m: Fields) -> list[float]:
    u.reference = gate = m.pm / u.At + u.qNL
    widen(u, "GMIN", "GMAX", gate)
    return [0.0, gate, gate, gate]


@compiled_brief
def _hydro_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """With the error e, the gate's order c, the gate g, the flow q and the head h = (q/g)²:

    e = (R·(c₀ − c) − Δω)/(1 + s·Tf),    c = e·(1 + s·Tr)/(s·r·Tr),    g = c/(1 + s·Tg),
    Tw·dq/dt = 1 − h,    Pm = At·h·(q − qNL) − Dt·g·Δω.

    c moves no faster than VELM, and stays within GMIN and GMAX without windup.
    """
    for k, u in enumerate(units):
        m, error, flow = machines[u.machine], x[k, 0], x[k, 3]
        order = clip(x[k, 1], u.GMIN, u.GMAX)
        dx[k, 0] = (u.R * (u.reference + m.p_shift / u.At - order) - m.speed - error) / u.Tf
        rate = clip((error / u.Tr + dx[k, 0]) / u.r, -u.VELM, u.VELM)
        dx[k, 1] = non_windup_rate(rate, x[k, 1], u.GMIN, u.GMAX)
        gate, dx[k, 2] = lead_lag(order, x[k, 2], 0.0, u.Tg)
        velocity = 1 + (flow - gate) / max(gate, _LEAST_GATE)
        head = velocity * abs(velocity)
        dx[k, 3] = (1 - head) / u.Tw
        m.pm = u.At * head * (flow - u.qNL) - u.Dt * gate * m.speed


HYGOV = UnitModel(
    "HYGOV",
    "governor",
    "R r Tr Tf Tg VELM GMAX GMIN Tw At Dt qNL",
    4,
    _start_hydro,
    _hydro_rates,
    derived="reference",
    positive="r Tr Tf VELM Tw At",
    limits=(("GMIN", "GMAX"),),
)
