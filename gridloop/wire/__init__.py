"""A plan's meters as Modbus points and C37.118 channels: serving them, and fetching them."""
