"""Modbus/TCP: register packing, a server for emulated devices, and a polling client."""
