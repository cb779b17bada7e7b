"""Excitation systems. Each acts on the error e = Vref − |V|/(1 + s·TR) + Vs."""

import math

from scipy.optimize import brentq

from grid.arrays import Floats
from grid.compiling import compiled_brief
from simulator.models.machines.blocks import (
    clip,
    lead_lag,
    limited_lag,
    non_windup_rate,
    saturation,
    saturation_through,
    washout,
)
from simulator.models.machines.unit import Fields, UnitModel, widen


def _start_simple(u: Fields, m: Fields) -> list[float]:
    widen(u, "EMIN", "EMAX", m.efd)
    u.reference = m.vt + m.efd / u.K
    return [m.efd / u.K, m.efd]


@compiled_brief
def _simple_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """Efd = e · (1 + s·TA)/(1 + s·TB) · K/(1 + s·TE), within EMIN and EMAX without windup."""
    for k, u in enumerate(units):
        m = machines[u.machine]
        error = u.reference + m.v_shift - m.vt + m.vs
        compensated, dx[k, 0] = lead_lag(error, x[k, 0], u.ratio * u.TB, u.TB)
        m.efd, dx[k, 1] = limited_lag(u.K * compensated, x[k, 1], u.TE, u.EMIN, u.EMAX)


SEXS = UnitModel(
    "SEXS",
    "exciter",
    "ratio TB K TE EMIN EMAX",
    2,
    _start_simple,
    _simple_rates,
    derived="reference",
    positive="K",
    limits=(("EMIN", "EMAX"),),
)


def _fit_saturation(u: Fields) -> None:
    u.knee, u.gain = saturation_through(u.E1, u.SE1, u.E2, u.SE2)


def _dc_exciter(name: str, parameters: str, derived: str, bus_fed: bool) -> UnitModel:
    def start(u: Fields, m: Fields) -> list[float]:
        """As in PSS/E, KE = 0 asks for the KE that starts with VR = 0, and VRMAX = 0 for the limits
        that can just hold E2.
        """
        saturated, u.bus_fed = saturation(m.efd, u.knee, u.gain), bus_fed
        u.KE = u.KE or -saturated
        if not u.VRMAX:
            u.VRMAX = (u.SE2 + max(u.KE, 0)) * u.E2
            u.VRMIN = -u.VRMAX
        regulator = (u.KE + saturated) * m.efd
        widen(u, "VRMIN", "VRMAX", regulator / m.vt if bus_fed else regulator)
        u.reference = m.vt + regulator / u.KA
        return [m.vt, regulator / u.KA, regulator, m.efd, m.efd]

    return UnitModel(
        name,
        "exciter",
        f"TR KA TA {parameters} VRMAX VRMIN KE TE KF TF switch E1 SE1 E2 SE2",
        5,
        start,
        _dc_rates,
        derived=f"{derived} reference knee gain bus_fed",
        positive="KA TE",
        limits=(("VRMIN", "VRMAX"),),
        derives_limits=True,
        prepare=_fit_saturation,
    )


@compiled_brief
def _dc_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """VR = (e − s·KF/(1 + s·TF)·Efd) · (1 + s·TC)/(1 + s·TB) · KA/(1 + s·TA),

    TE·dEfd/dt = VR − (KE + S(Efd))·Efd.

    VR stays within VRMIN and VRMAX without windup.
    EXDC2 is bus-fed: its limits are those times |V|, and its output is Efd times the speed.
    """
    for k, u in enumerate(units):
        m, efd = machines[u.machine], x[k, 3]
        sensed, dx[k, 0] = lead_lag(m.vt, x[k, 0], 0.0, u.TR)
        change, dx[k, 4] = washout(efd, x[k, 4], u.TF)
        error = u.reference + m.v_shift - sensed + m.vs - u.KF * change
        compensated, dx[k, 1] = lead_lag(error, x[k, 1], u.TC, u.TB)
        supply = m.vt if u.bus_fed else 1.0
        low, high = supply * u.VRMIN, supply * u.VRMAX
        regulator, dx[k, 2] = limited_lag(u.KA * compensated, x[k, 2], u.TA, low, high)
        dx[k, 3] = (regulator - (u.KE + saturation(efd, u.knee, u.gain)) * efd) / u.TE
        m.efd = efd * (1 + u.bus_fed * m.speed)


IEEET1 = _dc_exciter("IEEET1", "", "TB TC", bus_fed=False)
IEEEX1 = _dc_exciter("IEEEX1", "TB TC", "", bus_fed=False)
EXDC2 = _dc_exciter("EXDC2", "TB TC", "", bus_fed=True)


@compiled_brief
def _rectifier_output(ve: float, drop: float) -> float:
    """VE·FEX(IN), with IN = drop / VE: the three modes of a loaded rectifier bridge."""
    if drop <= 0.433 * ve:
        return ve - 0.577 * max(drop, 0.0)
    if drop < 0.75 * ve:
        return math.sqrt(0.75 * ve**2 - drop**2)
    return max(1.732 * (ve - drop), 0.0)


def _start_alternator(u: Fields, m: Fields) -> list[float]:
    drop, efd = u.KC * m.ifd, max(m.efd, 0.0)
    ve = brentq(
        lambda ve: _rectifier_output(ve, drop) - efd, 0, 2 * (efd + abs(drop)) + 1, xtol=1e-15
    )
    field = (u.KE + saturation(ve, u.knee, u.gain)) * ve + u.KD * m.ifd
    widen(u, "VAMIN", "VAMAX", field)
    widen(u, "VRMIN", "VRMAX", field)
    u.reference = m.vt + field / u.KA
    return [m.vt, field / u.KA, field, ve, field]


@compiled_brief
def _alternator_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """An alternator with a diode rectifier:

    VA = (e − s·KF/(1 + s·TF)·VFE) · (1 + s·TC)/(1 + s·TB) · KA/(1 + s·TA),
    TE·dVE/dt = VR − VFE,    VFE = (KE + S(VE))·VE + KD·Ifd,    Efd = VE·FEX(KC·Ifd/VE).

    VA stays within VAMIN and VAMAX, and VE above 0, without windup. VR is VA within its own limits.
    """
    for k, u in enumerate(units):
        m, ve = machines[u.machine], max(x[k, 3], 0.0)
        field = (u.KE + saturation(ve, u.knee, u.gain)) * ve + u.KD * m.ifd
        sensed, dx[k, 0] = lead_lag(m.vt, x[k, 0], 0.0, u.TR)
        change, dx[k, 4] = washout(field, x[k, 4], u.TF)
        error = u.reference + m.v_shift - sensed + m.vs - u.KF * change
        compensated, dx[k, 1] = lead_lag(error, x[k, 1], u.TC, u.TB)
        amplified, dx[k, 2] = limited_lag(u.KA * compensated, x[k, 2], u.TA, u.VAMIN, u.VAMAX)
        rate = (clip(amplified, u.VRMIN, u.VRMAX) - field) / u.TE
        dx[k, 3] = non_windup_rate(rate, x[k, 3], 0.0, math.inf)
        m.efd = _rectifier_output(ve, u.KC * m.ifd)


ESAC1A = UnitModel(
    "ESAC1A",
    "exciter",
    "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN",
    5,
    _start_alternator,
    _alternator_rates,
    derived="reference knee gain",
    positive="KA TE",
    limits=(("VAMIN", "VAMAX"), ("VRMIN", "VRMAX")),
    prepare=_fit_saturation,
)
