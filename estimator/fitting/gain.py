"""The normal equations G·dv = HᵀW·r, with the gain matrix G = HᵀWH."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.errors import NotFinite
from estimator.fitting import kernels, ldl
from estimator.fitting.chain import Chain, ChainFactor
from estimator.fitting.terms import Pattern, Place, Terms
from grid.arrays import Complexes, Floats

# Added to the matrix alone, so it moves no minimum: it holds what no row determines.
_RELATIVE_DAMPING, _LEAST_DAMPING = 1e-14, 1e-12
_DAMPING_BOOSTS = (1, 1e2, 1e4, 1e7, 1e10)  # tried in turn while rounding spoils a pivot


class GainPattern:
    """The analysed sparsity of G. With `dense_buses`, each state of so many is a dense block."""

    def __init__(
        self, nodes: int, patterns: Mapping[Place, Pattern], dense_buses: int | None = None
    ) -> None:
        kernels.warm()
        ldl.warm()
        self.nodes, self.patterns = nodes, patterns
        keys = [np.arange(nodes) * (nodes + 1)]
        keys += [second * nodes + first for first, second in map(Pattern.pairs, patterns.values())]
        unique, slots = np.unique(np.concatenate(keys), return_inverse=True)
        self.diagonal, *others = np.split(slots, np.cumsum([len(k) for k in keys[:-1]]))
        self.slots, self._count = dict(zip(patterns, others, strict=True)), len(unique)
        columns, rows = np.divmod(unique, nodes)
        self._layout: Chain | ldl.Elimination
        if dense_buses is None:
            self._layout = ldl.Elimination(nodes, rows, columns)
        else:
            self._layout = Chain(nodes, dense_buses, rows, columns)

    def gradient(self, terms: Sequence[Terms]) -> Complexes:
        """HᵀW·r."""
        gradient = np.zeros(self.nodes, complex)
        for rows in terms:
            pattern = self.patterns[rows.place]
            kernels.add_gradient(*pattern, rows.jacobian, rows.weighted_residual, gradient)
        return gradient

    def after_step(self, terms: Terms, step: Complexes) -> Terms:
        """With the residuals r − H·step."""
        change = np.empty(len(terms.residual))
        kernels.multiply(*self.patterns[terms.place], terms.jacobian, step, change)
        return replace(terms, residual=terms.residual - change)

    def factor(
        self, terms: Sequence[Terms], information: Floats | None = None, damping: float = 0
    ) -> "GainFactor":
        """`information` is a dense prior's, on the first state. `damping` is Marquardt's."""
        blocks = np.zeros((self._count, 4))
        for rows in terms:
            indptr = self.patterns[rows.place].indptr
            kernels.add_gain(indptr, rows.jacobian, rows.weight, self.slots[rows.place], blocks)
        entries, real, imaginary = blocks.ravel(), 4 * self.diagonal, 4 * self.diagonal + 3
        size = entries[real] + entries[imaginary]
        if information is not None:
            size[: len(information) // 2] += information.diagonal().reshape(-1, 2).sum(axis=1)
        for boost in _DAMPING_BOOSTS if np.isfinite(size.max()) else ():
            extra = boost * (_RELATIVE_DAMPING * size + _LEAST_DAMPING) + damping * size
            entries[real] += extra
            entries[imaginary] += extra
            if (triangular := self._layout.factor(blocks, information)) is not None:
                return GainFactor(self, triangular)
        raise NotFinite


@dataclass(frozen=True, eq=False)
class GainFactor:
    """G, factored. G⁻¹ is the covariance of the fitted states."""

    pattern: GainPattern
    triangular: ChainFactor | ldl.SparseFactor

    def solve(self, gradient: Complexes) -> Complexes:
        return self.triangular.solve(gradient.view(float)).view(complex)

    @cached_property
    def _covariance(self) -> Floats:
        return self.triangular.selected_inverse()

    def fitted_variances(self, terms: Terms) -> Floats:
        """The diagonal of H·G⁻¹·Hᵀ."""
        indptr, slots = self.pattern.patterns[terms.place].indptr, self.pattern.slots[terms.place]
        variance = np.zeros(len(terms.weight))
        kernels.add_variance(indptr, terms.jacobian, slots, self._covariance, variance)
        return variance

    def fitted_covariance(self, terms: Terms, combination: Floats) -> Floats:
        """H·G⁻¹·Hᵀ·combination: how each fitted value varies with that combination of them."""
        pattern = self.pattern.patterns[terms.place]
        gradient = np.zeros(self.pattern.nodes, complex)
        kernels.add_gradient(*pattern, terms.jacobian, combination, gradient)
        covariance = np.empty(len(combination))
        kernels.multiply(*pattern, terms.jacobian, self.solve(gradient), covariance)
        return covariance

    @property
    def last_information(self) -> Floats:
        """Of a dense window's last state, with the others marginalised."""
        assert isinstance(self.triangular, ChainFactor)
        return self.triangular.last_information
