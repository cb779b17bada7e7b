"""CGMES, XIIDM, RAWX, UCTE, IEEE CDF and DGS, through PowSyBl."""
