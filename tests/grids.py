"""Small awkward grids and their meters."""

import numpy as np

from grid.equations import MeterModel
from grid.meters import Meter, named
from grid.readers.tables import Tables, build_case
from grid.scan import Scan


def awkward_tables(base=37.0, shift=30.0, short=0.02):
    """Gaps in the numbers, a moved and turned reference, taps, shifters, shunts, an open line."""
    bus = np.array(
        [
            [70, 1, 0.3, 0.1, 0.02, 0.05, 1, 1, 10, 220],
            [3, 2, 0.1, 0.0, 0.00, 0.00, 1, 1, 10, 220],
            [501, 3, 0.0, 0.0, 0.00, 0.00, 1, 1, 10, 220],
            [12, 1, 0.0, 0.0, 0.00, 0.00, 2, 1, 10 - shift, 20],
            [13, 1, 0.2, 0.1, 0.00, -0.03, 2, 1, 10 - shift, 20],
        ]
    )
    bus[:, 2:6] *= base
    gen = np.array([[501, 0, 0, 0, 0, 1.03, base, 1], [3, 0.3 * base, 0, 0, 0, 1.01, base, 1]])
    branch = np.array(
        [
            [501, 70, 0.01, 0.08, 0.04, 0, 0, 0, 0, 0, 1],
            [70, 3, 0.02, 0.10, 0.02, 0, 0, 0, 0, 0, 1],
            [3, 501, 0.00, 0.12, 0.00, 0, 0, 0, 1.02, -2, 1],
            [70, 12, 0.004, 0.09, 0.00, 0, 0, 0, 0.97, shift, 1],
            [12, 13, short / 2, short, 0.00, 0, 0, 0, 0, 0, 1],
            [3, 70, 0.02, 0.10, 0.02, 0, 0, 0, 0, 0, 0],
        ]
    )
    return Tables(base, bus, gen, branch)


def awkward_case(**settings):
    return build_case("awkward", awkward_tables(**settings))


def meters_at(
    case, bus_kinds=("p", "q", "vm"), branch_kinds=("p", "q"), ends=("from",), sigma=0.01
):
    rows = range(1, case.n_branch + 1)
    meters = [
        Meter(k, sigma, branch=row, end=end) for row in rows for end in ends for k in branch_kinds
    ]
    return named(
        meters + [Meter(k, sigma, bus) for bus in case.buses.number.tolist() for k in bus_kinds]
    )


def read(case, meters, v, step=0, rng=None, topology=None):
    model = MeterModel(case, meters, topology)
    noise = 0 if rng is None else model.sigma * rng.standard_normal(len(meters))
    return Scan(step, model.values(v) + noise, topology)
