"""Whether estimates that were made elsewhere are in the units that their columns say."""

import logging
from pathlib import Path

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from grid.errors import InputError

logger = logging.getLogger(__name__)

_PER_UNIT = 0.2, 5.0  # the median of estimate over truth, outside which it is in another unit
_DIVERGED = 2e3  # no base voltage in kV is so large
_BETTER = 5.0  # angles that fit so many times better in the other unit are in that unit
_MISTAKES = {
    "are radians in a column of degrees; call it va_rad": 180 / np.pi,
    "are degrees in a column of radians; call it va_deg": np.pi / 180,
}


def check_units(file: Path, v: Complexes, angles: Floats, truth: Complexes, scored: Bools) -> None:
    """All are by step and bus. Wrong magnitudes may be a bad estimate, so they only warn."""
    if not (steps := scored.any(axis=1)).any():
        return
    v, angles, truth, scored = v[steps], angles[steps], truth[steps], scored[steps]
    ratios = np.abs(v) / np.where(scored, np.abs(truth), np.nan)
    usual = np.nanmedian(ratios, axis=1)
    if ((usual < _PER_UNIT[0]) | (usual > _PER_UNIT[1])).all() and usual.max() < _DIVERGED:
        words = "%s: its voltages are %.3g times the true ones; are they in pu?"
        logger.warning(words, file, usual[0])

    def misfit(factor: float) -> float:
        """The mean angle error with the angles times `factor`, less each step's rotation."""
        errors = np.where(scored, np.exp(1j * (factor * angles - np.angle(truth))), 0)
        return float(np.abs(np.angle(errors * errors.sum(axis=1)[:, None].conj()))[scored].mean())

    # Angles that are merely wild also fit better when scaled down, but no better than flat ones.
    to_beat = min(misfit(1), misfit(0)) / _BETTER
    for mistake, factor in _MISTAKES.items():
        if misfit(factor) < to_beat:
            raise InputError(f"its angles {mistake}")
