"""The laws by which the true state moves. `scenarios.schema.dynamics.MODELS` lists them."""
