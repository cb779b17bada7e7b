"""What each of gridloop's processes sets up before it loads any numerics."""

import logging
import os


def prepare_process() -> None:
    # The matrices are small, and each process needs a core to itself.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
