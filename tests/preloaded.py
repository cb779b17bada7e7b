"""Commands in processes that are forked from one which has already imported the libraries.

Importing takes over a second, and the tests give hundreds of commands. Those that the manual
prints, those that run in the background, and campaigns all start from nothing.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["gridloop.cli", "gridloop.loop.estimation", "gridloop.scoring.summary", "estimator.methods", "alembic.command"]
)  # fmt: skip


def _read_at_start():
    """The variables that would come too late for a process that has already started."""
    return {
        k: value
        for k, value in os.environ.items()
        if k.startswith(("PYTHON", "LD_", "TZ", "NUMBA", "LC_", "LANG"))
    }


_USUAL = _read_at_start()


def can_run(arguments):
    return arguments[0] != "campaign" and _read_at_start() == _USUAL


def _main(arguments, folder, environment, outputs):
    from gridloop.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.argv = ["gridloop", *arguments]
    main()


def run(arguments, folder):
    with tempfile.NamedTemporaryFile("r") as output, tempfile.NamedTemporaryFile("r") as errors:
        process = _CONTEXT.Process(
            target=_main, args=(arguments, folder, dict(os.environ), (output.name, errors.name))
        )
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        return subprocess.CompletedProcess(
            arguments, process.exitcode, output.read(), errors.read()
        )
