"""A Kalman filter that learns its process noise, and needs only factors of one scan's size.

Let u = g(v) be what moves as a random walk, each row divided by its size so that all take steps of
one σ, called q. With J = ∂g/∂v, let B = JᵀJ, and let A = HᵀWH be one scan's gain matrix. Each
eigenvector of A·x = r·B·x is a mode: a scalar random walk that a scan measures with the variance
1/r. So the Kalman filter is a function of r alone, and every such function is close to a sum

    f(r) ≈ Σᵢ cᵢ · r / (r + λᵢ)

over a few fixed poles λᵢ. Applying it takes one solve with each A + λᵢB, and no eigenvector.
"""
