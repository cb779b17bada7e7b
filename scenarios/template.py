"""A commented scenario for a user's own case, which runs as it is."""

import json

_TEMPLATE = """\
# A gridloop scenario. docs/scenarios.md lists every key. Paths are relative to this file.
format = 1
case = {case}
seed = 0
steps = 24
estimators = ["sdr-mhe", "wls", {{ method = "ekf", prior = "relaxation" }}]

[clock]
mode = "lockstep" # as fast as possible; "realtime" follows the wall clock
period_s = 1.0

[dynamics]
model = "loads"   # loads move, and an AC power flow gives each step's truth
step_s = 300      # time in the grid from step to step
shape = "flat"    # or a day: "mixed", "residential", "commercial", "industrial"
load_sigma = {load_sigma} # each load's relative change in one step
# profiles = "loads.csv"

[rtus]
group = {rtus} # this many; or "bus", "substation", "area"

[[meters]]
kinds = ["p", "q"]
branches = "all"     # or rows of the case, such as [1, 4, 7]
accuracy_class = 1.0 # error limit in percent of full scale; or sigma in per-unit
# share = 0.8

[[meters]]
kinds = ["p", "q", "vm"]
buses = "all"
accuracy_class = 1.0

# [[meters]]
# file = "meters.csv"

# [[events]]
# step = 12
# action = "trip"
# branch = 1
"""


def scenario_text(case: str, n_bus: int) -> str:
    return _TEMPLATE.format(
        case=json.dumps(case, ensure_ascii=False),
        load_sigma=0.01 if n_bus <= 200 else 0.002,  # large cases lie closer to collapse
        rtus=min(max(n_bus // 10, 1), 200),
    )
