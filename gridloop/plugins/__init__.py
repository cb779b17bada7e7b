"""Users' estimators, each in a process of its own. docs/plugins.md states the protocol."""
