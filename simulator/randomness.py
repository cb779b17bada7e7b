"""A seeded stream for each source of randomness, so that changing one leaves the rest alone."""

import math
import zlib

import numpy as np

from grid.arrays import Floats
from scenarios.schema.fields import Distribution
from scenarios.schema.scenario import Scenario


def stream(seed: int, source: str) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(zlib.crc32(source.encode()),))
    )


def standard_noise(rng: np.random.Generator, distribution: Distribution, size: int) -> Floats:
    """Mean 0 and standard deviation 1."""
    if distribution == "uniform":
        return rng.uniform(-np.sqrt(3), np.sqrt(3), size)
    return rng.standard_normal(size) if distribution == "gaussian" else np.zeros(size)


class Wander:
    """Noise that is correlated in time: x[k+1] = ρ x[k] + ε[k], from x = 0."""

    def __init__(self, rng: np.random.Generator, size: int, rho: float, common: float) -> None:
        self._rng, self._rho, self._common, self._x = rng, rho, common, np.zeros(size)

    def advance(self, sigma: float) -> Floats:
        """`sigma` is that of ε. The share `common` of its variance is the same for every entry."""
        individual, shared = self._rng.standard_normal(len(self._x)), self._rng.standard_normal()
        shock = math.sqrt(1 - self._common) * individual + math.sqrt(self._common) * shared
        self._x = self._rho * self._x + sigma * shock
        return self._x


def load_wander(scenario: Scenario, n_bus: int) -> Wander:
    """The random part of the logarithm of each bus's load."""
    memory_s = scenario.dynamics.correlation_time_s
    rho = math.exp(-scenario.step_s / memory_s) if memory_s else 0.0
    return Wander(stream(scenario.seed, "loads"), n_bus, rho, scenario.dynamics.common_share)
