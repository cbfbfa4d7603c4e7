"""The names that ``--format`` takes, as in NCO. This module is light enough for ``--help``."""

FORMATS = {
    "classic": "NETCDF3_CLASSIC",
    "64bit-offset": "NETCDF3_64BIT_OFFSET",
    "64bit-data": "NETCDF3_64BIT_DATA",
    "netcdf4": "NETCDF4",
    "netcdf4-classic": "NETCDF4_CLASSIC",
}

_ALIASES = {"netcdf3": "classic", "64bit": "64bit-offset", "cdf5": "64bit-data", "nc4": "netcdf4"}


def format_name(text: str) -> str | None:
    """The name in `FORMATS`, also for the NetCDF library's spellings, such as NETCDF3_CLASSIC."""
    name = text.lower().replace("_", "-").removeprefix("netcdf3-")
    name = _ALIASES.get(name, name)
    return name if name in FORMATS else None
