"""The SimPy plant: dynamics, events, meter noise and faults."""
