"""IEC 60870-5-104, as a controlled station and as a controlling one."""
