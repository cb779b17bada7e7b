"""What all machines have: a shaft, and a field winding unless T'd0 is infinite.

    dδ/dt = 2π·f₀·Δω
    2H·dΔω/dt = Pm − Te − D·Δω,    Te = E''d·Id + E''q·Iq
    T'd0·dE'q/dt = Efd − Xad·Ifd

Torque and power count as equal, since the stator's equations take the speed to be nominal too.
"""

from grid.arrays import Floats
from grid.compiling import compiled_brief
from simulator.models.machines.unit import Fields

STATES = 3  # δ, Δω and E'q


@compiled_brief
def publish(x: Floats, machines: Fields) -> None:
    """Copies the states to the machines, with E'' = jE'q. A model's `emf` kernel refines that."""
    for k, m in enumerate(machines):
        m.delta, m.speed, m.eq1, m.emf = x[k, 0], x[k, 1], x[k, 2], 1j * x[k, 2]


@compiled_brief
def rates(dx: Floats, machines: Fields) -> None:
    for k, m in enumerate(machines):
        torque = m.emf.real * m.current.real + m.emf.imag * m.current.imag
        dx[k, 0] = m.nominal_rad_s * m.speed
        dx[k, 1] = (m.pm - torque - m.damping * m.speed) / (2 * m.inertia)
        dx[k, 2] = (m.efd - m.ifd) / m.field_time
