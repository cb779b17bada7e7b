"""Turns `--sweep KEY=A,B` options into the variants of a scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from grid.errors import InputError, located
from gridloop.loop.estimators import load_checked
from gridloop.loop.short_keys import ALIASES
from scenarios.setup import Setup

MOST_VARIANTS = 1000


@dataclass(frozen=True, eq=False)
class Variant:
    """The scenario with one combination of the swept values."""

    values: dict[str, str]  # by swept key
    setup: Setup

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.values.items())


def make_variants(scenario: str, changes: Sequence[str], sweeps: Sequence[str]) -> list[Variant]:
    """Every combination, each checked now, so that none fails on bad input hours later."""
    base = load_checked(scenario, changes)
    if len(base.plan.meters) > base.plan.n_simulated:
        raise InputError("a campaign cannot repeat outside devices", base.source, "devices")
    axes: dict[str, list[str]] = {}
    for sweep in sweeps:
        with located(f"--sweep {sweep}"):
            key, values = _parse(sweep)
            if axes.setdefault(key, values) is not values:
                raise InputError(f"{key} is swept twice; list all its values in one --sweep")
    if (count := math.prod(map(len, axes.values()))) > MOST_VARIANTS:
        raise InputError(
            f"these make {count} variants, and the limit is {MOST_VARIANTS}", "--sweep"
        )
    variants = []
    for combination in product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        swept = [f"{key}={value}" for key, value in chosen.items()]
        try:
            setup = load_checked(scenario, [*changes, *swept, "clock.mode=lockstep"])
        except InputError as error:
            raise InputError(str(error), f"--sweep {Variant(chosen, base).label}") from None
        variants.append(Variant(chosen, setup))
    return variants


def _parse(sweep: str) -> tuple[str, list[str]]:
    key, equals, text = sweep.partition("=")
    key, values = key.strip().lower(), _split(text)
    if not (key and equals and all(values)):
        raise InputError("write it as key=first,second, such as window=1,2,4")
    if key == "seed":
        raise InputError("seeds are given by --seed and --runs")
    if len(set(values)) < len(values):
        raise InputError("a value stands twice; write decimals with a point")
    return ALIASES.get(key, key), values


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for letter in text:
        if quote or letter in "\"'":
            quote = "" if letter == quote else quote or letter
        else:
            depth += (letter in "[{") - (letter in "]}")
        if letter == "," and not (depth or quote):
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]
