"""What a scenario file may say. Checks that need the case come later, in `scenarios.setup`."""
