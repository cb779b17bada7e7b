"""IEEE C37.118.2. `frames`, `configuration` and `data` are the codec, and do no I/O."""
