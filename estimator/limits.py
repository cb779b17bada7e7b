"""Sizes at which methods change form, or stop."""

RELAX_ALWAYS_BUSES = 30  # up to here `sdr-mhe` relaxes every window, in the dense form
DENSE_BUSES = 200  # up to here filters and arrival costs are exact
MOST_DENSE_BUSES = 2000
UKF_BUSES = 300
SDR_BUSES = {"native": 200, "scs": 200, "mosek": 120, "clarabel": 60}
SDR_FULL_F_BUSES = 40
