"""Builds the estimators that a plan names, ours and the user's."""

import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from estimator.estimate import Estimate, Estimator
from estimator.frontend import zero_injection_meters
from estimator.methods import METHODS, adopt_estimator, check_options, make_estimator
from grid.errors import InputError, located
from grid.meters import Meter, named
from grid.network import find_islands
from grid.scan import Scan
from scenarios.plan import EstimatorSpec, Plan
from scenarios.setup import Setup, load_setup


def load_checked(scenario: str, changes: Iterable[str]) -> Setup:
    """Also finds what is wrong with the estimators' options, before anything starts."""
    setup = load_setup(scenario, changes)
    for number, spec in enumerate(setup.plan.estimators, 1):
        with located(setup.source, f"estimators[{number}]"):
            if spec.plugin and not spec.plugin[0].is_file():
                raise InputError(f"there is no file {spec.plugin[0]}", place="plugin")
            check_options(spec.method or "ekf", setup.plan.case, options_of(spec))
    return setup


def build_estimator(plan: Plan, spec: EstimatorSpec, deadline_s: float | None) -> Estimator:
    options = {"deadline_s": deadline_s} | options_of(spec)
    if spec.plugin is None:
        return make_estimator(spec.method or "", plan.case, plan.meters, **options)
    return adopt_estimator(
        _Plugin(plan, spec, *spec.plugin), spec.name, plan.case, plan.meters, **options
    )


def constraints_of(plan: Plan) -> list[Meter]:
    """The zero injections that the first estimator counts on."""
    buses = options_of(plan.estimators[0]).get("zero_injection")
    return list(named(zero_injection_meters(plan.case, plan.meters, buses)))


def options_of(spec: EstimatorSpec) -> dict[str, Any]:
    """Of a plugin's options, only the deadline is ours.

    A method that learns its process noise is told F at most, unless its options state a noise.
    """
    if spec.plugin is not None:
        return spec.assumptions | {k: v for k, v in spec.options.items() if k == "deadline_s"}
    told = spec.told
    if told is None:
        learns = spec.method in METHODS and METHODS[spec.method].learns
        told = not learns or bool({"process_sigma", "load_sigma"} & set(spec.options))
    law = {k: v for k, v in spec.assumptions.items() if k in ("transition", "zero_injection")}
    return (spec.assumptions if told else law) | spec.options


class _Plugin:
    def __init__(self, plan: Plan, spec: EstimatorSpec, file: Path, name: str) -> None:
        self._plan, self._path = plan, f"plugin/{name}"
        options = {key: value for key, value in spec.options.items() if key != "deadline_s"}
        # Under a name of our choosing, since the file may well be called estimator.py.
        found = importlib.util.spec_from_file_location(f"gridloop_plugin_{file.stem}", file)
        if found is None or found.loader is None:
            raise InputError("a plugin should be a .py file", file)
        sys.modules[found.name] = module = importlib.util.module_from_spec(found)
        if str(file.parent) not in sys.path:
            sys.path.append(str(file.parent))
        try:
            found.loader.exec_module(module)
            self._update = getattr(module, name)(plan.case, plan.meters, **options).update
        except Exception as error:
            raise InputError(f"cannot make {name}: {type(error).__name__}: {error}", file) from None

    def update(self, scan: Scan) -> Estimate:
        case = self._plan.case
        result = self._update(Scan(scan.step, scan.values.copy(), scan.topology))
        voltage = np.array(getattr(result, "voltage", result), complex).reshape(case.n_bus)
        if not self._plan.has_angles:
            voltage = find_islands(case, scan.topology or case.topology).align(voltage)
        return Estimate(voltage, self._path)
