"""Where to draw each bus: at its coordinates, or by the branches where the case has none.

In the second case, distances on the page follow the distances d in the graph, counted in branches:
the positions z minimise the stress Σ (|z_i − z_j| − d_ij)² / d_ij². The sum is only over branches
and over pairs of a bus and a pivot, so the work grows with the grid and not with its square.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from grid.arrays import Complexes, Floats, Ints
from grid.graphs import components

_PIVOT_PAIRS, _ROUNDS = 200_000, 60


def on_map(location: Complexes, ends: Ints) -> Floats | None:
    """From 0 to 1. A bus without coordinates lies amid its neighbours. None if most have none."""
    known = np.isfinite(location)
    if known.mean() < 0.5 or len(np.unique(location[known])) < 2:
        return None
    place, n = np.where(known, location, 0), len(location)
    near = sparse.coo_array(
        (np.ones(ends.size), (ends.ravel(), ends[:, ::-1].ravel())), (n, n)
    ).tocsr()
    while (reached := ~known & ((count := near @ (known * 1.0)) > 0)).any():
        place[reached], known = (near @ place)[reached] / count[reached], known | reached
    place[~known] = place[known].mean()
    xy = np.column_stack([place.real, place.imag])
    return (xy - xy.min(axis=0)) / np.ptp(xy, axis=0).clip(min=1e-9)


def place_buses(n_bus: int, ends: Ints) -> Floats:
    """Two coordinates for each bus, from 0 to 1."""
    first = np.unique(components(n_bus, *ends.T), return_index=True)[1]
    # Islands are tied to the first one, so that they lie beside it.
    ends = np.vstack([ends, np.column_stack([first[1:], np.full(len(first) - 1, first[0])])])
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), (n_bus, n_bus)).tocsr()
    pivots, distance = _pivots(graph, min(n_bus, max(_PIVOT_PAIRS // n_bus, 12)))
    xy = _relaxed(_projected(distance), ends, pivots, distance)
    return (xy - xy.min(axis=0)) / np.ptp(xy, axis=0).clip(min=1e-9)


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Each as far as can be from those before, and by bus the distances to them."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, directed=False, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.column_stack(rows)


def _projected(distance: Floats) -> Floats:
    """Classical scaling, with a little scatter to part buses that the pivots cannot tell apart."""
    centred = distance**2 - (distance**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    xy = np.random.default_rng(0).normal(0, 0.3, (len(distance), 2))
    flat = left[:, :2] * np.sqrt(sizes[:2])
    xy[:, : flat.shape[1]] += flat * distance.max() / max(np.ptp(flat), 1e-9)
    return xy


def _relaxed(xy: Floats, ends: Ints, pivots: Ints, distance: Floats) -> Floats:
    """Stress majorisation. A pivot weighs as much as the buses around it that it stands for."""
    n, share = len(xy), np.sqrt(len(xy) / len(pivots))
    bus = np.concatenate([ends.ravel(), np.repeat(np.arange(n), len(pivots))])
    other = np.concatenate([ends[:, ::-1].ravel(), np.tile(pivots, n)])
    wanted = np.concatenate([np.ones(ends.size), distance.ravel()])
    weight = (bus != other) / wanted.clip(min=1) ** 2
    weight[ends.size :] *= share
    z, total = xy[:, 0] + 1j * xy[:, 1], np.bincount(bus, weight, n) + 1e-9
    for _ in range(_ROUNDS):
        apart = z[bus] - z[other]
        move = weight * apart * (wanted / np.abs(apart).clip(min=1e-9) - 1)
        z += 0.8 * (np.bincount(bus, move.real, n) + 1j * np.bincount(bus, move.imag, n)) / total
    return np.column_stack([z.real, z.imag])
