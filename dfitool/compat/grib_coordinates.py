"""Release 0.2.0 wrote the coordinates of some GRIB grids without heeding their scanning mode.

The values in such a NetCDF file are in the order of the messages, so it still pairs with them.
"""

import numpy as np

from dfitool.files.handles import Handles
from dfitool.states.series import State
from dfitool.states.variables import SCANNING_MODE


def is_only_out_of_order(first: State, second: State, name: str, handles: Handles) -> bool:
    """Return whether one state is such a file, whose coordinate has the other's values in all."""
    unmarked = [
        state
        for state in (first, second)
        if SCANNING_MODE not in state.header.variables[name].attributes
    ]
    if len(unmarked) != 1 or "dfitool_version" not in unmarked[0].header.attributes:
        return False
    expected, found = (np.sort(state.reader(name).read(handles), None) for state in (first, second))
    return expected.shape == found.shape and np.allclose(expected, found, rtol=5e-7, atol=1e-9)
