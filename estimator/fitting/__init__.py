"""Sparse Gauss-Newton on a window of states, which every method but the relaxations runs on.

A complex voltage is two real unknowns. An entry c of a Jacobian is complex too, with
dh = Re(conj(c)·dv), so a complex array viewed as floats is the real vector of the linear algebra.
"""
