"""The commands. Each imports its numerics when it runs, so that help is quick."""
