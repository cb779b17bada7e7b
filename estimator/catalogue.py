"""The methods by name, and the checks of their options. It loads no compiled code."""

import importlib
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from estimator import limits
from estimator.options import Options
from grid.case import Case
from grid.errors import InputError, located, nearest
from grid.transition import as_complex, as_transition

if TYPE_CHECKING:
    from estimator.fitting.readings import Metering

# How the fallback EKF is kept ready. independent: it takes every scan. seeded: when needed, it
# starts from the method's last estimate. on-demand: when needed, it takes the last few scans.
FallbackMode = Literal["independent", "seeded", "on-demand"]


@dataclass(frozen=True)
class Method:
    """All that the rest of gridloop knows of a method. A new one is a module and a line below."""

    maker: str  # "module:name" of what takes a `Metering` and `Options`
    size_limit: Callable[[Options, bool], limits.SizeLimit]  # by the options, and whether F is full
    fallback: FallbackMode | None = None
    detects: bool = False  # whether it has its own bad-data detection, in place of the static tests
    learns: bool = False  # whether it finds the process noise itself, and so need not be told
    relaxed: bool = False  # whether its estimate is an eigenvector, and no least-squares fit

    def build(self, metering: "Metering", options: Options) -> Any:
        """Each has its own copy of `metering`, which follows the topology that it believes."""
        module, _, name = self.maker.partition(":")
        return getattr(importlib.import_module(f"estimator.{module}"), name)(
            copy(metering), options
        )


METHODS = {
    "sdr-mhe": Method(
        "mhe.choice:make_mhe", limits.of_filter, fallback="seeded", detects=True, learns=True
    ),
    "sdr-mhe-paper": Method(
        "paper:PaperMhe", limits.of_paper, fallback="independent", relaxed=True
    ),
    "sdr": Method(
        "static_sdr:StaticSdr", limits.of_relaxation, fallback="independent", relaxed=True
    ),
    "ekf": Method("kalman:Ekf", limits.of_filter),
    "iekf": Method("kalman:IteratedEkf", limits.of_filter),
    "ukf": Method("kalman:Ukf", limits.of_ukf),
    "wls": Method("wls:Wls", limits.unlimited),
    "lav": Method("lav:Lav", limits.unlimited),
}


def check_options(method: str, case: Case, options: Mapping[str, Any]) -> Options:
    """Refuses wrong options, and a grid too large for the method, without building anything."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; {nearest(method, METHODS)}", place="method")
    settings = Options.check({key: _plain(value) for key, value in options.items()})
    with located(place="transition"):
        f = settings.transition(0) if callable(settings.transition) else settings.transition
        learnt = isinstance(f, str) and f.lower() == "holt"
        full = not learnt and as_transition(f, case.n_bus).ndim == 2
    if settings.vm_bounds and not 0 <= settings.vm_bounds[0] < settings.vm_bounds[1]:
        raise InputError("it should be [low, high], in per-unit", place="vm_bounds")
    with located(place="injection_sigma"):
        for bus in settings.injection_sigma:
            if not str(bus).isdecimal():
                raise InputError(f"{bus!r} is not a bus number")
            case.bus_index(int(bus))
    _check_size(method, case, settings, full)
    with located(place="prior"):
        return settings.model_copy(update={"prior": _prior(settings.prior, case.n_bus)})


def _plain(value: object) -> object:
    """NumPy's scalars and tuples as the Python types that `Options` takes."""
    if isinstance(value, np.generic):
        return value.item()
    return list(value) if isinstance(value, tuple) else value


def _prior(prior: object, n_bus: int) -> object:
    what = f'"relaxation", "flat" or {n_bus} complex voltages'
    if prior is None or (isinstance(prior, str) and prior.lower() in ("relaxation", "flat")):
        return prior and prior.lower()
    if (vector := as_complex(prior, what)).shape != (n_bus,):
        raise InputError(f"it has {vector.size} entries; it should be {what}")
    return vector


def _check_size(method: str, case: Case, options: Options, full: bool) -> None:
    most, option = METHODS[method].size_limit(options, full) or (case.n_bus, "")
    if case.n_bus > most:
        raise InputError(
            f"{method}{option} holds dense matrices and fits {most} buses, but {case.name} has "
            f"{case.n_bus}; sdr-mhe, ekf, iekf, wls and lav fit any size with a diagonal F"
        )
