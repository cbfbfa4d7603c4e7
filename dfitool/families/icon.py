"""ICON is the icosahedral model of the German weather service and its partners."""

import re

from dfitool.families.family import Family


class Icon(Family):
    """ICON names the grid that a file lies on, and does not store it."""

    name = "ICON"
    domain_attributes = re.compile(r"uuidOf[HV]Grid|number_of_grid_used")
