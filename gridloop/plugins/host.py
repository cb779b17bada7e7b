"""Runs a user's Python class behind the protocol: `python -m gridloop.plugins.host FILE CLASS`."""

import base64
import importlib.util
import inspect
import io
import logging
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import FrameType
from typing import Any

from gridloop.process import prepare_process

prepare_process()

import numpy as np  # noqa: E402
from pydantic_core import from_json  # noqa: E402

from estimator.estimate import Estimate  # noqa: E402
from grid.case import Topology  # noqa: E402
from grid.scan import Scan  # noqa: E402
from gridloop.plugins.messages import encode  # noqa: E402
from gridloop.plugins.sources import helper_names  # noqa: E402

_OURS = ("told", "error_bars")  # keys of the estimator's table that a class may ask for too


def main() -> None:
    # What the user's code reads or prints must not get among the messages.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if isinstance(sys.stderr, io.TextIOWrapper):  # as the channel reads it, whatever the locale
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")
    sys.stdout = sys.stderr
    logging.getLogger("estimator.fit_check").setLevel(logging.ERROR)  # gridloop tests the fit
    if hasattr(signal, "SIGUSR1"):
        signal.signal(signal.SIGUSR1, _print_stack)
    hosted = _Hosted(Path(sys.argv[1]), sys.argv[2])
    work: Callable[[Mapping[str, Any]], dict[str, Any]] = hosted.start
    for line in orders:
        try:
            reply = encode(work(from_json(line)))
        except BaseException as error:  # sys.exit too
            reply = encode({"error": _described(error)})
        replies.write(reply)
        replies.flush()
        work = hosted.update


class _Hosted:
    """The user's class, with a method for each kind of message."""

    def __init__(self, file: Path, name: str) -> None:
        self._file, self._name = file, name

    def start(self, message: Mapping[str, Any]) -> dict[str, Any]:
        case, meters, options = pickle.loads(base64.b64decode(message["pickle"]))
        self._error_bars, self._topology = message["error_bars"], case.topology
        # Under a name of our choosing, since the file may well be called estimator.py.
        found = importlib.util.spec_from_file_location(
            f"gridloop_plugin_{self._file.stem}", self._file
        )
        assert found is not None and found.loader is not None
        sys.modules[found.name] = module = importlib.util.module_from_spec(found)
        sys.path.append(str(self._file.parent))
        sys.meta_path.insert(0, _HelperFinder(self._file))
        sys.dont_write_bytecode = True  # a module that is edited within a second would go stale
        found.loader.exec_module(module)
        make = getattr(module, self._name)
        asked = inspect.signature(make).parameters
        options = {key: value for key, value in options.items() if key not in _OURS or key in asked}
        self._update = make(case, meters, **options).update
        return {"ready": True}

    def update(self, message: Mapping[str, Any]) -> dict[str, Any]:
        if "closed" in message:
            self._topology = Topology(
                np.array(message["closed"], bool), np.array(message["tap"], float)
            )
        sigma = np.array(message["sigma"], float) if "sigma" in message else None
        values, held = np.array(message["values"], float), message.get("held", False)
        result = self._update(Scan(message["step"], values, self._topology, sigma, held))
        if isinstance(result, Estimate) and result.is_fallback:
            return {"no_estimate": result.reason}
        reply = _voltage(_field(result, "voltage", result))
        keys = "kind", "target", "sigmas", "expected"
        reply["alarms"] = [
            {key: value for key in keys if (value := _field(alarm, key)) is not None}
            for alarm in _field(result, "alarms") or ()
        ]
        smoothed = _field(result, "smoothed") or {}
        if not isinstance(smoothed, Mapping):
            smoothed = {_field(state, "step"): _field(state, "voltage") for state in smoothed}
        reply["smoothed"] = [{"step": step, **_voltage(v)} for step, v in smoothed.items()]
        if self._error_bars or not isinstance(result, Estimate):  # ours take time to work out
            reply |= {key: _field(result, key) for key in ("sigma_vm", "sigma_va")}
        return reply | {"warning": _field(result, "warning")}


class _HelperFinder:
    """What a plugin imports from its folder goes before a library's module of that name.

    The folder's other files do not, since they would stand in for what libraries import.
    """

    def __init__(self, file: Path) -> None:
        self._folder, self._names = file.parent, helper_names(file)
        for name in sorted(self._names & sys.modules.keys()):
            print(f"warning: {name} in {self._folder} is hidden by a loaded module; rename yours")

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(self._folder)]) if name in self._names else None


def _field(result: Any, key: str, default: Any = None) -> Any:
    return result.get(key, default) if isinstance(result, dict) else getattr(result, key, default)


def _voltage(given: Any) -> dict[str, Any]:
    if given is None or isinstance(given, dict | str):
        raise TypeError(f"update returned {type(given).__name__}, and not the voltages")
    v = np.array(given, complex).ravel()
    return {"v_re": v.real.tolist(), "v_im": v.imag.tolist()}


def _described(error: BaseException) -> str:
    summary = "".join(traceback.format_exception_only(error)).rstrip()
    if isinstance(error, SystemExit):
        summary = f"it called sys.exit({'' if error.code is None else repr(error.code)})"
    return summary + _frames(traceback.extract_tb(error.__traceback__))


def _frames(stack: traceback.StackSummary) -> str:
    """Those from the user's code on, the innermost last."""
    users = [frame for frame in stack if frame.filename != __file__ and frame.filename[:1] != "<"]
    return f"\n{''.join(traceback.format_list(users[-20:]))}".rstrip()


def _print_stack(_: int, frame: FrameType | None) -> None:
    print(f"{sys.argv[2]} is still at work:{_frames(traceback.extract_stack(frame))}", flush=True)


if __name__ == "__main__":
    main()
