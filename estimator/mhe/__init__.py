"""`sdr-mhe`: the relaxation supplies the start, and a window of scans refines it."""
