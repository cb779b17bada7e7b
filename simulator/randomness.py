"""A seeded stream for each source of randomness, so that changing one leaves the rest alone."""

import zlib

import numpy as np

from grid.arrays import Floats
from scenarios.schema.fields import Distribution


def stream(seed: int, source: str) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(zlib.crc32(source.encode()),))
    )


def standard_noise(rng: np.random.Generator, distribution: Distribution, size: int) -> Floats:
    """Mean 0 and standard deviation 1."""
    if distribution == "uniform":
        return rng.uniform(-np.sqrt(3), np.sqrt(3), size)
    return rng.standard_normal(size) if distribution == "gaussian" else np.zeros(size)
