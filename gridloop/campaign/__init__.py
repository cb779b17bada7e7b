"""Many runs of one scenario, over seeds and swept settings, and their comparison."""
