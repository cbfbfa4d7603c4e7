"""`dfitool.configure` reads the namelists of any modelling system that dfitool knows."""

import os
from collections.abc import Mapping

from dfitool.config.configuration import Configuration, read_configuration
from dfitool.config.keys import Value
from dfitool.families.table import FAMILIES


def configure(
    *namelists: str | os.PathLike[str],
    overrides: Mapping[str, Value | str] | None = None,
    filter_name: str | None = None,
    domain: int | None = None,
    every: int = 1,
) -> Configuration:
    """Read the settings of a filter from namelist files and overrides.

    Parameters
    ----------
    *namelists
        The files, as for ``-n``. A later file overrides an earlier one.
    overrides
        Values by key, as for ``--set``. They override all the files.
    filter_name
        The filter to use whatever NTPDFI says, as for ``--filter``.
    domain
        The nest whose step is to be used, as for ``--domain``.
    every
        Filter only every so many states of the model, as for ``--every``.

    Returns
    -------
    Configuration
        The settings, to be passed on to the other functions.

    Examples
    --------
    >>> configuration = configure(overrides={"TSTEP": 600, "TAUS": "3h"})
    """
    return read_configuration(
        namelists, overrides or {}, filter_name, domain, FAMILIES, every=every
    )
