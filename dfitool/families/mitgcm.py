"""MITgcm is the general circulation model of the Massachusetts Institute of Technology."""

import re

from dfitool.families.family import Family


class Mitgcm(Family):
    """MITgcm may write a numbered file for each tile."""

    name = "MITgcm"
    domain_attributes = re.compile("tile_number")
