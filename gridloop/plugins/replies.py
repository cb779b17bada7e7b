"""Checks a user's reply to a scan, and makes an `Estimate` of it."""

import math
import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np

from estimator.estimate import Alarm, AlarmKind, ErrorBars, Estimate
from grid.arrays import Complexes, Floats
from grid.case import Case, Topology
from grid.errors import InputError, nearest
from grid.meters import ANGLE_KINDS, Meter
from grid.network import Islands, find_islands
from grid.scan import Scan

_ON_METERS = ("meter", "critical", "suspect")
_BRANCH = re.compile(r"branch\d+")  # a suspect may also be a branch, beside one that is wrong
_ALIGNED_RAD = 1e-12  # a reference angle this close is left alone, so that every bit is kept
_MOST_SIGMAS = 1e50  # so that SQL can still square it


class WrongReply(ValueError):
    """A reply breaks the protocol. The text says how."""


class Replies:
    """Reads the replies of one estimator."""

    def __init__(self, case: Case, meters: Sequence[Meter], path: str) -> None:
        self._case, self._path = case, path
        self._names = [meter.name for meter in meters]
        self._positions = {name: position for position, name in enumerate(self._names)}
        self._has_angles = any(meter.kind in ANGLE_KINDS for meter in meters)
        self._known = case.topology, find_islands(case, case.topology)

    def estimate(self, scan: Scan, reply: Mapping[str, Any]) -> Estimate:
        if reply.get("step", scan.step) != scan.step:
            raise WrongReply(f"it answered step {reprlib.repr(reply['step'])} instead")
        alarms = {(a.target, a.kind): a for a in map(self._alarm, _objects(reply, "alarms"))}
        topology = self._corrected_topology(scan, list(alarms.values()))
        islands = self._islands(topology or scan.topology or self._case.topology)
        smoothed = {}
        for state in _objects(reply, "smoothed"):
            if not isinstance(step := state.get("step"), int) or not 0 <= step <= scan.step:
                raise WrongReply(f"a smoothed state has the step {reprlib.repr(step)}")
            if np.isfinite(voltage := self._voltage(state, islands)).all():
                smoothed[step] = voltage
        bars, keys = None, ("sigma_vm", "sigma_va")
        if given := {key: self._by_bus(reply, key) for key in keys if reply.get(key) is not None}:
            sigmas = np.array([given.get(key, np.full(self._case.n_bus, np.nan)) for key in keys])
            bars = ErrorBars(lambda: np.where(np.isnan(sigmas), np.inf, sigmas) ** 2)
        return Estimate(
            self._voltage(reply, islands),
            self._path,
            smoothed=smoothed,
            alarms=tuple(alarms.values()),
            topology=topology,
            warning=str(reply["warning"])[:1000].replace("\0", "")
            if reply.get("warning")
            else None,
            error_bars=bars,
        )

    def _voltage(self, reply: Mapping[str, Any], islands: Islands) -> Complexes:
        """Without angle readings, each island is rotated to its reference angle."""
        if "vm" in reply and "v_re" not in reply:
            v = self._by_bus(reply, "vm") * np.exp(1j * self._by_bus(reply, "va"))
        else:
            v = self._by_bus(reply, "v_re") + 1j * self._by_bus(reply, "v_im")
        v = np.where(islands.live | np.isfinite(v), v, 0)
        live = islands.reference >= 0
        rotation = np.angle(v[islands.reference[live]] / islands.reference_phase[live])
        if self._has_angles or (np.abs(rotation) < _ALIGNED_RAD).all():
            return v
        return islands.align(v)

    def _by_bus(self, reply: Mapping[str, Any], key: str) -> Floats:
        if reply.get(key) is None:
            raise WrongReply(f"its reply has no {key}")
        try:
            values = np.array(reply[key], float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise WrongReply(
                f"its {key} is {reprlib.repr(reply[key])}; it should be numbers"
            ) from None
        if len(values) != self._case.n_bus:
            what = key if key.startswith("sigma") else "voltages"
            raise WrongReply(f"it gave {len(values)} {what} for {self._case.n_bus} buses")
        return values

    def _alarm(self, given: Mapping[str, Any]) -> Alarm:
        kind: Any = given.get("kind", "meter")
        target, meter = str(given.get("target", "grid"))[:200].replace("\0", ""), None
        if kind not in get_args(AlarmKind):
            raise WrongReply(
                f"an alarm has the kind {kind!r}; {nearest(str(kind), get_args(AlarmKind))}"
            )
        on_branch = kind == "breaker" or (
            kind == "suspect" and target not in self._positions and _BRANCH.fullmatch(target)
        )
        if kind in _ON_METERS and not on_branch and (meter := self._positions.get(target)) is None:
            raise WrongReply(f"an alarm names no meter: {target!r}; {nearest(target, self._names)}")
        if on_branch:
            try:
                target = f"branch{self._case.branch_index(target) + 1}"
            except InputError as error:
                raise WrongReply(f"an alarm names no branch: {error}") from None
        sigmas, expected = (_number(given, key) for key in ("sigmas", "expected"))
        if kind == "breaker" and expected not in (0, 1):
            raise WrongReply("a breaker's alarm needs `expected`: 1 for closed, or 0 for open")
        return Alarm(kind, target, sigmas or 0.0, expected, meter)

    def _corrected_topology(self, scan: Scan, alarms: list[Alarm]) -> Topology | None:
        if not (breakers := [alarm for alarm in alarms if alarm.kind == "breaker"]):
            return None
        reported = scan.topology or self._case.topology
        closed = reported.closed.copy()
        for alarm in breakers:
            closed[self._case.branch_index(alarm.target)] = alarm.expected
        return Topology(closed, reported.tap)

    def _islands(self, topology: Topology) -> Islands:
        if topology != self._known[0]:
            self._known = topology, find_islands(self._case, topology)
        return self._known[1]


def _objects(reply: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    """MATLAB writes a list of one as that one."""
    found = reply.get(key) or []
    found = [found] if isinstance(found, dict) else found
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise WrongReply(f"its {key} is {reprlib.repr(found)}; it should be a list of objects")
    return found


def _number(given: Mapping[str, Any], key: str) -> float | None:
    if (value := given.get(key)) is None or value == []:
        return None
    if not isinstance(value, int | float):
        raise WrongReply(f"an alarm's {key} is {reprlib.repr(value)}; it should be a number")
    value = min(max(value, -_MOST_SIGMAS), _MOST_SIGMAS)
    return None if math.isnan(value) else float(value)
