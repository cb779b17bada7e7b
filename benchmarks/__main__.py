"""Runs the benchmarks that are named, or all of them."""

import importlib
import logging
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
logging.disable(logging.WARNING)
for name in sys.argv[1:] or NAMES:
    importlib.import_module(f"benchmarks.{name}").main()
