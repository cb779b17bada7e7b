"""Vega's script, which goes into each page so that the page needs no network."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from gridloop.errors import RunError

_BUNDLE = "import sys, vl_convert; sys.stdout.buffer.write(vl_convert.javascript_bundle().encode())"


@contextmanager
def bundling() -> Iterator[Callable[[], str]]:
    """Yields a function that waits for the script.

    Putting it together holds Python's lock for two seconds, so another process does that meanwhile.
    It is then kept beside the compiled code, if that folder can be written.
    """
    kept = Path(__file__).parent / "__pycache__" / f"vega-{version('vl-convert-python')}.js"
    try:
        found = kept.read_bytes().decode()
    except (OSError, UnicodeError):
        found = ""
    if found:
        yield lambda: found
        return
    command, pipe = [sys.executable, "-P", "-c", _BUNDLE], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe) as process:

        def script() -> str:
            output, errors = process.communicate()
            if process.returncode:
                cause = errors.decode(errors="replace").strip().rpartition("\n")[2]
                raise RunError(f"vl-convert could not supply the plotting library: {cause}")
            _keep(kept, output)
            return output.decode()

        try:
            yield script
        finally:
            process.kill()


def _keep(path: Path, script: bytes) -> None:
    """Whole or not at all, though another process does the same."""
    partial = path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        try:
            partial.write_bytes(script)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
