"""Vega's script, which goes into each page so that the page needs no network."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridloop.errors import RunError

_BUNDLE = "import sys, vl_convert; sys.stdout.buffer.write(vl_convert.javascript_bundle().encode())"


@contextmanager
def bundling() -> Iterator[Callable[[], str]]:
    """Yields a function that waits for the script.

    Putting it together holds Python's lock for two seconds, so another process does that meanwhile.
    """
    command, pipe = [sys.executable, "-P", "-c", _BUNDLE], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe) as process:

        def script() -> str:
            output, errors = process.communicate()
            if process.returncode:
                cause = errors.decode(errors="replace").strip().rpartition("\n")[2]
                raise RunError(f"vl-convert could not supply the plotting library: {cause}")
            return output.decode()

        try:
            yield script
        finally:
            process.kill()
