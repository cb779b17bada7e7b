"""A plan's RTUs and outside meters over Modbus."""
