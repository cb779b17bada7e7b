"""The methods by name. A method's module is loaded only when it is asked for."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimator import limits
from estimator.estimate import Estimator
from estimator.frontend import Frontend, zero_injection_meters
from estimator.options import Options
from estimator.transition import Transition
from grid.case import Case
from grid.errors import InputError, located, nearest
from grid.meters import Meter
from grid.observability import Observer
from grid.transition import as_complex

METHODS = {
    "sdr-mhe": ("mhe", "SdrMhe"),
    "sdr-mhe-paper": ("paper", "PaperMhe"),
    "sdr": ("static_sdr", "StaticSdr"),
    "ekf": ("kalman", "Ekf"),
    "iekf": ("kalman", "IteratedEkf"),
    "ukf": ("kalman", "Ukf"),
    "wls": ("wls", "Wls"),
    "lav": ("lav", "Lav"),
}
_STATIC = ("wls", "lav")


def make_estimator(method: str, case: Case, meters: Sequence[Meter], **options: Any) -> Estimator:
    """Its `update(scan)` returns an `Estimate`. docs/estimators.md lists the options."""
    settings = check_options(method, case, options)
    if not meters:
        raise InputError("there are no meters")
    with located(place="zero_injection"):
        constraints = zero_injection_meters(case, meters, settings.zero_injection)
    everything = [*meters, *constraints]
    module, name = METHODS[method]
    kind = getattr(importlib.import_module(f"estimator.{module}"), name)
    observer = Observer(case, everything)
    built = kind(case, everything, settings, *([observer] if method == "sdr-mhe" else []))
    if method.startswith("sdr"):
        built = _guarded(built, case, everything, settings, reseed=method == "sdr-mhe")
    if method != "sdr-mhe":  # which has its own, across the window
        built = _screened(built, case, everything, settings)
    return Frontend(built, case, observer, constraints)


def adopt_estimator(
    own: Estimator, case: Case, meters: Sequence[Meter], **options: Any
) -> Estimator:
    """A user's estimator with the checks and the fallback of ours. `options` tune that EKF."""
    guarded = _guarded(own, case, meters, check_options("ekf", case, options), reseed=False)
    return Frontend(guarded, case, Observer(case, meters), ())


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
    most, what, solver = None, method, options.solver
    if method == "ukf":
        most = limits.UKF_BUSES
    elif method == "sdr-mhe-paper" and full:
        most, what = limits.SDR_FULL_F_BUSES, f"{method} with a full F"
    elif method in ("sdr", "sdr-mhe-paper"):
        most, what = limits.SDR_BUSES[solver], f"{method} with the solver {solver}"
    elif full and method not in _STATIC:
        most, what = limits.DENSE_BUSES, f"{method} with a full F"
    elif options.covariance == "dense" and method not in _STATIC:
        most, what = limits.MOST_DENSE_BUSES, f"{method} with a dense covariance"
    if most is not None and case.n_bus > most:
        raise InputError(
            f"{what} holds dense matrices and fits {most} buses, but {case.name} has "
            f"{case.n_bus}; sdr-mhe, ekf, iekf, wls and lav fit any size with a diagonal F"
        )


def _guarded(
    primary: Estimator, case: Case, meters: Sequence[Meter], options: Options, reseed: bool
) -> Estimator:
    from estimator.fallback import WithFallback
    from estimator.kalman import Ekf

    # It must not depend on the solver that it stands in for.
    prior = None if isinstance(options.prior, str) else options.prior
    local = options.model_copy(update={"prior": prior, "bad_data": False})
    backlog = 1 if reseed else options.window + 1
    return WithFallback(primary, Ekf(case, meters, local), options.deadline_s, backlog, reseed)


def _screened(
    method: Estimator, case: Case, meters: Sequence[Meter], options: Options
) -> Estimator:
    from estimator.detection.screened import Screened

    return Screened(method, case, meters, options) if options.bad_data else method
