"""Builds the estimators that a plan names, ours and the user's."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

from estimator.catalogue import METHODS, check_options
from estimator.estimate import Estimator
from estimator.zero_injections import zero_injection_meters
from grid.errors import located
from grid.meters import Meter, named
from gridloop.loop.short_keys import expand
from gridloop.plugins.remote import START_S, Remote
from gridloop.plugins.sources import check_program
from scenarios.plan import EstimatorSpec, Plan
from scenarios.setup import Setup, load_setup
from simulator.models.base import model_class

LOCKSTEP_DEADLINE_S = 30.0


def load_checked(scenario: str, changes: Iterable[str]) -> Setup:
    """Also checks the estimators' options and the plant's data, before anything starts."""
    setup = load_setup(scenario, changes, expand)
    for number, spec in enumerate(setup.plan.estimators, 1):
        with located(setup.source, f"estimators[{number}]"):
            if spec.program is not None:
                check_program(spec.program)
            check_options(spec.method or "ekf", setup.plan.case, options_of(spec))
    model_class(setup).check(setup)
    return setup


def build_estimator(
    plan: Plan,
    spec: EstimatorSpec,
    deadline_s: float | None,
    stack: ExitStack | None = None,
    time_left_s: Callable[[], float] | None = None,
) -> Estimator:
    """A user's estimator always has a deadline, and its process ends with `stack`."""
    from estimator.methods import adopt_estimator, build_method

    options = {"deadline_s": deadline_s} | options_of(spec)
    if spec.program is None:
        # A deadline that the user has set keeps its meaning: after it, the EKF stands in.
        time_left_s = None if "deadline_s" in spec.options else time_left_s
        return build_method(spec.method or "", plan.case, plan.meters, options, time_left_s)
    assert stack is not None
    options["deadline_s"] = wait_s = options["deadline_s"] or LOCKSTEP_DEADLINE_S
    users_options = {key: value for key, value in spec.options.items() if key != "deadline_s"}
    users_options = spec.assumptions | users_options if spec.told else users_options
    remote = Remote(spec, plan.case, plan.meters, users_options, max(START_S, wait_s))
    stack.callback(remote.close)

    def on_fallback(step: int, reason: str) -> None:
        remote.on_fallback(step, reason, wait_s)

    return adopt_estimator(remote, spec.name, plan.case, plan.meters, on_fallback, **options)


def constraints_of(plan: Plan) -> list[Meter]:
    """The zero injections that the first estimator uses as constraints."""
    buses = options_of(plan.estimators[0]).get("zero_injection") if plan.estimators else None
    return list(named(zero_injection_meters(plan.case, plan.meters, buses)))


def options_of(spec: EstimatorSpec) -> dict[str, Any]:
    """A method's options, over what the scenario tells it. For a user's estimator, its fallback's.

    A method that learns its process noise is told F at most, unless its options state a noise.
    """
    if spec.program is not None:
        return spec.assumptions | {k: v for k, v in spec.options.items() if k == "deadline_s"}
    told = spec.told
    if told is None:
        learns = spec.method in METHODS and METHODS[spec.method].learns
        told = not learns or bool({"process_sigma", "load_sigma"} & set(spec.options))
    known = {k: v for k, v in spec.assumptions.items() if k in ("transition", "zero_injection")}
    return (spec.assumptions if told else known) | spec.options
