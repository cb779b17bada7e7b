"""Modbus/TCP and IEEE C37.118.2. This package knows points and channels, not grids."""
