"""The methods by name. A method's module is loaded only when it is asked for."""

import importlib
import logging
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from estimator import limits
from estimator.estimate import Estimator
from estimator.fit_check import FitCheck
from estimator.fitting.readings import Metering
from estimator.frontend import Frontend, OnBusbars, zero_injection_meters
from estimator.options import Options
from estimator.transition import Transition
from grid.busbars import BusbarSums
from grid.case import Case
from grid.errors import InputError, located, nearest
from grid.meters import Meter, check_meter_count
from grid.transition import as_complex

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Method:
    """All that the rest of gridloop knows of a method. A new one is a module and a line below."""

    maker: str  # "module:name" of what takes a `Metering` and `Options`
    size_limit: Callable[[Options, bool], limits.SizeLimit]  # by the options, and whether F is full
    # An EKF that takes every scan, or one that is seeded from the last estimate when it is needed.
    fallback: Literal["independent", "seeded"] | None = None
    detects: bool = False  # whether it has its own bad-data detection, in place of the static tests
    learns: bool = False  # whether it finds the process noise itself, and so need not be told
    relaxed: bool = False  # whether its estimate is an eigenvector, and no least-squares fit

    def build(self, metering: Metering, options: Options) -> Any:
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


def make_estimator(method: str, case: Case, meters: Sequence[Meter], **options: Any) -> Estimator:
    """Its `update(scan)` returns an `Estimate`. docs/estimators.md lists the options."""
    settings, kind = check_options(method, case, options), METHODS[method]
    check_meter_count(len(meters))
    sums = BusbarSums(case, [meter.placed(case) for meter in meters])
    if not sums.meters:
        raise InputError("there are no meters")
    for note in sums.notes if sums.is_needed else ():
        logger.warning(note)
    with located(place="zero_injection"):
        constraints = zero_injection_meters(case, sums.meters, settings.zero_injection)
    metering = Metering(case, [*sums.meters, *constraints])
    built = kind.build(metering, settings)
    if kind.fallback:
        built = _guarded(built, metering, settings, reseed=kind.fallback == "seeded")
    if settings.bad_data and not kind.detects:
        from estimator.detection.screened import Screened

        built = Screened(built, copy(metering), settings)
    built = Frontend(built, metering, constraints, FitCheck(method, metering, kind.relaxed))
    return OnBusbars(built, sums, len(meters)) if sums.is_needed else built


def adopt_estimator(
    own: Estimator, name: str, case: Case, meters: Sequence[Meter], **options: Any
) -> Estimator:
    """A user's estimator with the checks and the fallback of ours. `options` tune that EKF."""
    metering = Metering(case, meters)
    guarded = _guarded(own, metering, check_options("ekf", case, options), reseed=False)
    return Frontend(guarded, metering, (), FitCheck(name, metering, relaxed=False))


def check_options(method: str, case: Case, options: Mapping[str, Any]) -> Options:
    """Refuses wrong options, and a grid too large for the method, without building anything."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; {nearest(method, METHODS)}", place="method")
    plain = {
        key: value.item()
        if isinstance(value, np.generic)
        else list(value)
        if isinstance(value, tuple)
        else value
        for key, value in options.items()
    }
    settings = Options.check(plain)
    full = Transition(settings.transition, case.n_bus).is_full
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


def _guarded(primary: Estimator, metering: Metering, options: Options, reseed: bool) -> Estimator:
    from estimator.fallback import WithFallback

    # It must not depend on the solver that it stands in for.
    prior = None if isinstance(options.prior, str) else options.prior
    ekf = METHODS["ekf"].build(
        metering, options.model_copy(update={"prior": prior, "bad_data": False})
    )
    backlog = 1 if reseed else options.window + 1
    return WithFallback(primary, ekf, options.deadline_s, backlog, reseed)
