"""A user's process as an estimator."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from estimator.errors import NoEstimate
from estimator.estimate import Estimate
from grid.case import Case, Topology
from grid.errors import InputError
from grid.meters import Meter
from grid.scan import Scan
from gridloop.plugins import messages
from gridloop.plugins.channel import Channel, Ended
from gridloop.plugins.replies import Replies, WrongReply
from gridloop.plugins.sources import find_executable
from scenarios.plan import EstimatorSpec, Program

logger = logging.getLogger(__name__)

START_S = 60.0
_MOST_REPORTS = 3  # different failures of one estimator that are logged
_WORTH_A_TRACE_S = 1.0  # code that misses a shorter deadline is merely slow, and not stuck


class UsersFailure(NoEstimate):
    """The user's estimator gave no estimate. `words` is stored as the step's warning."""

    def __init__(self, words: str, reason: str) -> None:
        self.words, self.reason = words or None, reason


class Remote:
    """An `Estimator` whose `update` asks the user's process."""

    def __init__(
        self,
        spec: EstimatorSpec,
        case: Case,
        meters: Sequence[Meter],
        options: Mapping[str, Any],
        start_s: float,
    ) -> None:
        """It has `start_s` to get ready."""
        program = spec.program
        assert program is not None
        self._name, self._is_python = spec.name, program.python_class is not None
        path = f"plugin/{program.python_class}" if self._is_python else f"command/{spec.name}"
        self._replies, self._topology = Replies(case, meters, path), case.topology
        self._reported: set[str] = set()
        self._ended = False
        self._channel = _open(program, spec.name)
        start = messages.python_start_message if self._is_python else messages.start_message
        try:
            self._start(start(case, meters, options, spec.error_bars), start_s)
        except BaseException as error:
            self.close()
            if isinstance(error, Ended):
                source = program.folder / program.words[0] if self._is_python else ""
                raise InputError(f"cannot start {spec.name}: {error}", source) from None
            raise

    def update(self, scan: Scan) -> Estimate:
        if self._ended:
            raise UsersFailure("", "exited")
        topology: Topology = scan.topology or self._topology
        changed, self._topology = topology if topology != self._topology else None, topology
        try:
            reply = self._channel.ask(messages.scan_message(scan, changed))
            if reply.get("error"):
                raise self._failure(scan.step, str(reply["error"]), "solver-failed")
            if reason := reply.get("no_estimate"):
                raise UsersFailure(
                    "", reason[:40].replace("\0", "") if isinstance(reason, str) else "declined"
                )
            return self._replies.estimate(scan, reply)
        except WrongReply as error:
            raise self._failure(scan.step, str(error), "wrong-reply") from None
        except Ended as error:
            closed, self._ended = self._ended, True
            raise (
                UsersFailure("", "exited")
                if closed
                else self._failure(scan.step, str(error), "exited")
            ) from None

    def on_fallback(self, step: int, reason: str, deadline_s: float) -> None:
        """Reports the failures that the caller detects, and `update` cannot."""
        if reason == "non-finite":
            self._report(step, "its voltages are not all finite numbers")
        elif reason == "deadline" and self._report(
            step, f"it gave no reply within {deadline_s:g} s"
        ):
            self._request_stack_trace(deadline_s)

    def close(self) -> None:
        self._ended = True
        self._channel.close()

    def _start(self, message: Mapping[str, Any], start_s: float) -> None:
        answered: Future[dict[str, Any]] = Future()

        def ask() -> None:
            try:
                answered.set_result(self._channel.ask(message))
            except Exception as error:
                answered.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()
        try:
            reply = answered.result(start_s)
        except TimeoutError:
            self._request_stack_trace(start_s)
            mend = "does it flush its output? A larger deadline_s gives it longer"
            raise Ended(f"it was not ready within {start_s:g} s; {mend}") from None
        if reply.get("error"):
            raise Ended(str(reply["error"]))

    def _request_stack_trace(self, waited_s: float) -> None:
        if self._is_python and waited_s >= _WORTH_A_TRACE_S and hasattr(signal, "SIGUSR1"):
            self._channel.signal(signal.SIGUSR1)
            time.sleep(0.1)  # for its answer, before it may be ended

    def _failure(self, step: int, words: str, reason: str) -> UsersFailure:
        self._report(step, words := words[:5000].replace("\0", ""))
        return UsersFailure(words, reason)

    def _report(self, step: int, words: str) -> bool:
        """Logs a failure unless it is a repeat or one too many. True if it did."""
        if is_new := words not in self._reported and len(self._reported) < _MOST_REPORTS:
            self._reported.add(words)
            logger.warning("step %d: the EKF stands in for %s: %s", step, self._name, words)
        return is_new


def _open(program: Program, name: str) -> Channel:
    if program.python_class is not None:
        # -P keeps the working directory off the path.
        host = sys.executable, "-P", "-m", "gridloop.plugins.host"
        return Channel([*host, str(program.folder / program.words[0]), program.python_class], None)
    try:
        first = find_executable(program) or program.words[0]
        return Channel([str(first), *program.words[1:]], program.folder)
    except (OSError, ValueError) as error:
        cause = str(getattr(error, "strerror", None) or error).lower()
        raise InputError(f"cannot start {name}: {program.words[0]}: {cause}") from None
