"""Builds an estimator with all that goes around its method, which is loaded only when asked for."""

import logging
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from estimator.catalogue import METHODS, FallbackMode, check_options
from estimator.estimate import Estimator
from estimator.fit_check import FitCheck
from estimator.fitting.readings import Metering
from estimator.frontend import Frontend, OnBusbars
from estimator.options import Options
from estimator.zero_injections import zero_injection_meters
from grid.busbars import BusbarSums
from grid.case import Case, expect_case
from grid.errors import InputError, expect, located
from grid.meters import Meter, check_meter_count, expect_meters

logger = logging.getLogger(__name__)


def make_estimator(method: str, case: Case, meters: Sequence[Meter], **options: Any) -> Estimator:
    """Its `update(scan)` returns an `Estimate`. docs/estimators.md lists the options."""
    return build_method(method, case, meters, options, None)


def build_method(
    method: str,
    case: Case,
    meters: Sequence[Meter],
    options: dict[str, Any],
    time_left_s: Callable[[], float] | None,
) -> Estimator:
    """`time_left_s` tells how long the present scan's estimate may still take."""
    expect(method, str, "method", 'a name such as "wls"')
    case, meters = expect_case(case), expect_meters(meters)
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
        built = _guarded(built, metering, settings, kind.fallback, time_left_s=time_left_s)
    if settings.bad_data and not kind.detects:
        from estimator.detection.screened import Screened

        built = Screened(built, copy(metering), settings)
    built = Frontend(built, metering, constraints, FitCheck(method, metering, kind.relaxed))
    return OnBusbars(built, sums, len(meters)) if sums.is_needed else built


def adopt_estimator(
    plugin: Estimator,
    name: str,
    case: Case,
    meters: Sequence[Meter],
    on_fallback: Callable[[int, str], None],
    **options: Any,
) -> Estimator:
    """A user's estimator with the checks and the fallback of ours. `options` tune that EKF."""
    metering = Metering(case, meters)
    guarded = _guarded(
        plugin, metering, check_options("ekf", case, options), "on-demand", on_fallback
    )
    return Frontend(guarded, metering, (), FitCheck(name, metering, relaxed=False))


def _guarded(
    primary: Estimator,
    metering: Metering,
    options: Options,
    mode: FallbackMode,
    on_fallback: Callable[[int, str], None] | None = None,
    time_left_s: Callable[[], float] | None = None,
) -> Estimator:
    from estimator.fallback import WithFallback

    # It must not depend on the solver that it stands in for.
    prior = None if isinstance(options.prior, str) else options.prior
    ekf = METHODS["ekf"].build(
        metering, options.model_copy(update={"prior": prior, "bad_data": False})
    )
    backlog = 1 if mode == "seeded" else options.window + 1
    return WithFallback(primary, ekf, options.deadline_s, backlog, mode, on_fallback, time_left_s)
