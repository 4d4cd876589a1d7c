"""PowSyBl networks, and through that library CGMES, XIIDM and UCTE files."""
