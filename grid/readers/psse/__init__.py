"""PSS/E RAW files of versions 30 to 35."""

from grid.readers.psse.reader import read_raw

__all__ = ["read_raw"]
