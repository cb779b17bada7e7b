"""Synchronous machines. Each is an internal voltage E'' behind Ra + jX'', with X''q = X''d.

When `start` is called, the machine's `emf` and `current` are still in the network's frame.
For either axis, γ₁ = (X'' − Xl)/(X' − Xl) and γ₂ = (1 − γ₁)/(X' − Xl).
"""

import cmath
import math

from grid.arrays import Floats
from grid.compiling import compiled_brief
from grid.errors import InputError
from simulator.models.machines.blocks import saturation, saturation_through
from simulator.models.machines.unit import Fields, UnitModel


def _to_dq(m: Fields, q_axis: complex) -> None:
    """Sets δ, and rotates the internal voltage and the current into d + jq."""
    m.delta = cmath.phase(q_axis)
    m.emf, m.current = (1j * phasor * cmath.exp(-1j * m.delta) for phasor in (m.emf, m.current))


def _start_classical(u: Fields, m: Fields) -> list[float]:
    """A constant voltage behind the case's source impedance. H = 0 is an infinite bus."""
    m.inertia, m.damping, m.field_time = u.H or math.inf, u.D, math.inf
    _to_dq(m, m.emf)
    m.eq1 = m.emf.imag
    return []


def _check_classical(u: Fields) -> None:
    if u.H < 0:
        raise InputError(f"GENCLS's H is {u.H:g}; it should be 0 or more")


GENCLS = UnitModel(
    "GENCLS", "generator", "H D", 0, _start_classical, None, prepare=_check_classical
)


def _prepare_windings(u: Fields) -> None:
    """Checks the order of the reactances, and fits the saturation curve."""
    for axis in "dq":
        names = [name for name in ("Xl", "Xd2", f"X{axis}1", f"X{axis}") if name in u.dtype.names]
        values = [u[name] for name in names]
        if values != sorted(values) or values[0] < 0 or values[0] == values[2]:
            found = ", ".join(f"{name} = {u[name]:g}" for name in names)
            raise InputError(f"its reactances should rise in this order: {found}")
    u.knee, u.gain = saturation_through(1, u.S10, 1.2, u.S12)


def _start_d_axis(u: Fields, m: Fields) -> float:
    """Sets the rotor's constants and E'q, and returns ψkd."""
    m.inertia, m.damping, m.field_time = u.H, u.D, u.Td01
    m.eq1 = m.emf.imag + (u.Xd1 - u.Xd2) * m.current.real
    return m.eq1 - (u.Xd1 - u.Xl) * m.current.real


@compiled_brief
def _subtransient(transient: float, damper: float, x1: float, x2: float, xl: float) -> float:
    """E'' = γ₁·E' + (1 − γ₁)·ψk."""
    return damper + (x2 - xl) / (x1 - xl) * (transient - damper)


@compiled_brief
def _axis(
    transient: float, damper: float, i: float, x: float, x1: float, x2: float, xl: float
) -> tuple[float, float]:
    """The outer winding's current without saturation, and T''·dψk/dt:

    E' + (X − X')·(γ₁·I + γ₂·(E' − ψk)),    E' − ψk − (X' − Xl)·I.

    I is Id for the d axis, and −Iq for the q axis.
    """
    drive = transient - damper - (x1 - xl) * i
    return transient + (x - x1) * (i + (x1 - x2) / (x1 - xl) ** 2 * drive), drive


def _start_round(u: Fields, m: Fields) -> list[float]:
    saturated = saturation(abs(m.emf), u.knee, u.gain)
    on_q = 1 + saturated * (u.Xq - u.Xl) / (u.Xd - u.Xl)
    _to_dq(m, on_q * m.emf + 1j * (u.Xq - u.Xd2) * m.current)
    m.efd = m.ifd = m.emf.imag * (1 + saturated) + (u.Xd - u.Xd2) * m.current.real
    ed1 = m.emf.real - (u.Xq1 - u.Xd2) * m.current.imag
    return [_start_d_axis(u, m), ed1, ed1 + (u.Xq1 - u.Xl) * m.current.imag]


@compiled_brief
def _round_emf(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    for k, u in enumerate(units):
        m = machines[u.machine]
        m.emf = complex(
            _subtransient(x[k, 1], x[k, 2], u.Xq1, u.Xd2, u.Xl),
            _subtransient(m.eq1, x[k, 0], u.Xd1, u.Xd2, u.Xl),
        )


@compiled_brief
def _round_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """A round rotor, with the states ψkd, E'd and ψkq. With S = S(|E''|), saturation adds S·E''q
    to Xad·Ifd, and S·E''d·(Xq − Xl)/(Xd − Xl) to Xaq·I1q = −T'q0·dE'd/dt.
    """
    for k, u in enumerate(units):
        m = machines[u.machine]
        saturated = saturation(math.sqrt(m.emf.real**2 + m.emf.imag**2), u.knee, u.gain)
        ifd, d_drive = _axis(m.eq1, x[k, 0], m.current.real, u.Xd, u.Xd1, u.Xd2, u.Xl)
        i1q, q_drive = _axis(x[k, 1], x[k, 2], -m.current.imag, u.Xq, u.Xq1, u.Xd2, u.Xl)
        m.ifd = ifd + saturated * m.emf.imag
        i1q += saturated * m.emf.real * (u.Xq - u.Xl) / (u.Xd - u.Xl)
        dx[k, 0], dx[k, 1], dx[k, 2] = d_drive / u.Td02, -i1q / u.Tq01, q_drive / u.Tq02


GENROU = UnitModel(
    "GENROU",
    "generator",
    "Td01 Td02 Tq01 Tq02 H D Xd Xq Xd1 Xq1 Xd2 Xl S10 S12",
    3,
    _start_round,
    _round_rates,
    _round_emf,
    derived="knee gain",
    positive="Td01 Td02 Tq01 Tq02 H Xd2",
    prepare=_prepare_windings,
)


def _start_salient(u: Fields, m: Fields) -> list[float]:
    _to_dq(m, m.emf + 1j * (u.Xq - u.Xd2) * m.current)
    damper = _start_d_axis(u, m)
    saturated = saturation(m.eq1, u.knee, u.gain)
    m.efd = m.ifd = m.eq1 * (1 + saturated) + (u.Xd - u.Xd1) * m.current.real
    return [damper, m.emf.real]


@compiled_brief
def _salient_emf(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    for k, u in enumerate(units):
        m = machines[u.machine]
        m.emf = complex(x[k, 1], _subtransient(m.eq1, x[k, 0], u.Xd1, u.Xd2, u.Xl))


@compiled_brief
def _salient_rates(units: Fields, x: Floats, dx: Floats, machines: Fields) -> None:
    """Salient poles, with the states ψkd and E''d. Saturation adds S(E'q)·E'q to Xad·Ifd, and

    T''q0·dE''d/dt = (Xq − X'')·Iq − E''d.
    """
    for k, u in enumerate(units):
        m = machines[u.machine]
        ifd, drive = _axis(m.eq1, x[k, 0], m.current.real, u.Xd, u.Xd1, u.Xd2, u.Xl)
        m.ifd = ifd + saturation(m.eq1, u.knee, u.gain) * m.eq1
        dx[k, 0] = drive / u.Td02
        dx[k, 1] = ((u.Xq - u.Xd2) * m.current.imag - x[k, 1]) / u.Tq02


GENSAL = UnitModel(
    "GENSAL",
    "generator",
    "Td01 Td02 Tq02 H D Xd Xq Xd1 Xd2 Xl S10 S12",
    2,
    _start_salient,
    _salient_rates,
    _salient_emf,
    derived="knee gain",
    positive="Td01 Td02 Tq02 H Xd2",
    prepare=_prepare_windings,
)
