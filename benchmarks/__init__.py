"""Speed, memory and accuracy beside peers: the tables of docs/benchmarks.md."""

import os

# One thread for us and for every peer.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
