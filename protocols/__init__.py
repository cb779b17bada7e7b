"""Modbus/TCP, C37.118.2, IEC 104 and DNP3. This package knows points and channels, not grids."""
