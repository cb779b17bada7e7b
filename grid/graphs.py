"""Connected components of a graph, and the factorisation of its Laplacian and similar matrices."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from grid.arrays import Ints


def components(nodes: int, first: Ints, second: Ints) -> Ints:
    """By node: the number, from 0, of its component. Edges join `first` and `second`."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def factor_definite(matrix: sparse.sparray) -> Any:
    """LU factors of a Hermitian positive definite matrix. Without pivoting they stay sparse."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
