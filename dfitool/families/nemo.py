"""NEMO is the ocean model of several European centres."""

import re

from dfitool.families.family import Family


class Nemo(Family):
    """NEMO may write a file for each process, which says where its part lies."""

    name = "NEMO"
    domain_attributes = re.compile(r"DOMAIN_(number|position_(first|last))")
