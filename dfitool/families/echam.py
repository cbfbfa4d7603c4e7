"""ECHAM is the spectral atmosphere model of the Max Planck Institute."""

import re

from dfitool.families.family import Family


class Echam(Family):
    """ECHAM states its truncation once for a whole file."""

    name = "ECHAM"
    domain_attributes = re.compile("spherical_truncation_n")
    truncation_attributes = ("spherical_truncation_n",)
