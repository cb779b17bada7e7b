"""IEC 104 and DNP3 as transports. They differ only in their addresses, sessions and masters."""
