"""ROMS is the Regional Ocean Modeling System."""

import re

from dfitool.families.family import Family
from dfitool.states.conventions import in_any_case


class Roms(Family):
    """ROMS calls its horizontal axes xi and eta, and may write a file for each process."""

    name = "ROMS"
    x_dimensions = in_any_case(r"xi_\w+")
    y_dimensions = in_any_case(r"eta_\w+")
    # Its offshoot CROCO gives the stretching of the levels as global attributes.
    domain_attributes = re.compile(r"partition|theta_[sb]|Tcline|hc|Cs_[rw]|VertCoordType")
