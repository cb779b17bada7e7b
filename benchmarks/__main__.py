"""Runs the benchmarks that are named, or all of them."""

import importlib
import logging
import subprocess
import sys

NAMES = (
    "accuracy",
    "learning",
    "swing",
    "machines",
    "wrong_models",
    "starts",
    "relaxation",
    "peers",
    "detection",
    "loop",
    "storage",
    "campaign",
    "plugins",
    "cases",
    "logs",
    "realtime",
    "devices",
    "telecontrol",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
if len(names := sys.argv[1:] or NAMES) == 1:
    logging.disable(logging.WARNING)
    importlib.import_module(f"benchmarks.{names[0]}").main()
else:  # a process each, since a child's peak memory counts what its parent once held
    for name in names:
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)
