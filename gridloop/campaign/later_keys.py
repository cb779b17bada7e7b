"""Keys that an earlier release lacked count only where set, so that its campaigns resume."""

from typing import Any

from grid.validation import Settings
from scenarios.schema.disturbances import Event
from scenarios.schema.dynamics import Dynamics
from scenarios.schema.metering import Controls, PmuRule, Rtus
from scenarios.schema.scenario import Clock, Scenario

# By table of a scenario, with "" for its top level.
_LATER: dict[str, tuple[type[Settings], str]] = {
    "": (Scenario, "model_error instruments"),
    "clock": (Clock, "lag_s"),
    "controls": (Controls, "select_first"),
    "dynamics": (
        Dynamics,
        "q_limits nominal_hz frequency_offset_hz frequency_sigma_hz frequency_time_s "
        "dyr skip_models load_model inner_step_s",
    ),
    "events": (Event, "r_pu x_pu duration_s"),
    "pmus": (PmuRule, "send_to"),
    "rtus": (Rtus, "points skew_s protocol deadband_sigmas cyclic_every"),
}


def drop_unused_keys(settings: dict[str, Any]) -> None:
    del settings["storage"]  # which changes no result
    if settings["rtus"]["points"] is None:
        del settings["rtus"]["addressing"]
    for name, (model, keys) in _LATER.items():
        found = settings[name] if name else settings
        for table in found if isinstance(found, list) else [found]:
            for key in keys.split():
                if table[key] == model.model_fields[key].get_default(call_default_factory=True):
                    del table[key]
