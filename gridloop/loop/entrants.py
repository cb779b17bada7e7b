"""Builds the estimators that a plan names, ours and the user's."""

import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from estimator.estimate import Estimate, Estimator
from estimator.frontend import zero_injection_meters
from estimator.methods import adopt_estimator, check_options, make_estimator
from grid.errors import InputError, located
from grid.meters import Meter, named
from grid.network import find_islands
from grid.scan import Scan
from scenarios.plan import Entrant, Plan
from scenarios.setup import Setup, load_setup


def load_checked(scenario: str, changes: Iterable[str]) -> Setup:
    """Also finds what is wrong with the estimators' options, before anything starts."""
    setup = load_setup(scenario, changes)
    for number, entrant in enumerate(setup.plan.entrants, 1):
        with located(setup.source, f"estimators[{number}]"):
            if entrant.plugin and not entrant.plugin[0].is_file():
                raise InputError(f"there is no file {entrant.plugin[0]}", place="plugin")
            check_options(entrant.method or "ekf", setup.plan.case, _our_options(entrant))
    return setup


def build_entrant(plan: Plan, entrant: Entrant, deadline_s: float | None) -> Estimator:
    options = {"deadline_s": deadline_s} | _our_options(entrant)
    if entrant.plugin is None:
        return make_estimator(entrant.method or "", plan.case, plan.meters, **options)
    return adopt_estimator(
        _Plugin(plan, entrant, *entrant.plugin), plan.case, plan.meters, **options
    )


def constraints_of(plan: Plan) -> list[Meter]:
    """The zero injections that the first estimator counts on."""
    buses = _our_options(plan.entrants[0]).get("zero_injection", False)
    return list(named(zero_injection_meters(plan.case, plan.meters, buses)))


def _our_options(entrant: Entrant) -> dict[str, Any]:
    """Of a plugin's options, only the deadline is ours."""
    if entrant.plugin is None:
        return entrant.assumptions | entrant.options
    deadline = {key: value for key, value in entrant.options.items() if key == "deadline_s"}
    return entrant.assumptions | deadline


class _Plugin:
    def __init__(self, plan: Plan, entrant: Entrant, file: Path, name: str) -> None:
        self._plan, self._path = plan, f"plugin/{name}"
        options = {key: value for key, value in entrant.options.items() if key != "deadline_s"}
        # Under a name of our choosing, since the file may well be called estimator.py.
        spec = importlib.util.spec_from_file_location(f"gridloop_plugin_{file.stem}", file)
        if spec is None or spec.loader is None:
            raise InputError("a plugin should be a .py file", file)
        sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
        if str(file.parent) not in sys.path:
            sys.path.append(str(file.parent))
        try:
            spec.loader.exec_module(module)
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
