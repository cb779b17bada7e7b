"""Branch parameters from many scans: which are wrong, by how much, and how well that is known.

A wrong parameter leaves the same residuals scan after scan, so scans are averaged into a few
groups g. Their states v_g, the logarithms θ of the factors on r, x, b and taps, and each meter's
offset o and ratio error ρ then minimise

    Σ_g ‖z_g − h(v_g, θ) − σ·o − ρ·z_g‖²_W  +  Σⱼ (θⱼ/s)²  +  Σᵢ (oᵢ/s_o)²  +  Σᵢ (ρᵢ/s_ρ)².

The spreads s are learned from the readings too. Each prior is a row like a meter's, so one
largest-normalised-residual test tells a wrong parameter from a bad meter. For a parameter, that
residual is the normalised Lagrange multiplier of Zhu and Abur.
"""
