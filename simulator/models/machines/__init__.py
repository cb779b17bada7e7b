"""Electromechanical dynamics: machines and their controls, joined by the network's equations.

    dx/dt = f(x, v),    Y·v = i(x).

Phasors are taken against an axis that turns at the nominal frequency. The network, stator windings
included, is algebraic and keeps the reactances of that frequency.
"""
