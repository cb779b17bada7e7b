"""pandapower networks, saved as JSON or in memory."""
