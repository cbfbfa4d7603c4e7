"""This table lists the modelling systems that dfitool knows."""

from dfitool.config.configuration import Configuration, Lookup
from dfitool.families.arpege import Arpege
from dfitool.families.echam import Echam
from dfitool.families.family import Family
from dfitool.families.fv3 import Fv3
from dfitool.families.icon import Icon
from dfitool.families.ifs import Ifs
from dfitool.families.mitgcm import Mitgcm
from dfitool.families.mpas import Mpas
from dfitool.families.nemo import Nemo
from dfitool.families.roms import Roms
from dfitool.families.wrf import Wrf

FAMILIES: tuple[Family, ...] = (
    Arpege(),
    Ifs(),
    Wrf(),
    Echam(),
    Fv3(),
    Icon(),
    Mitgcm(),
    Mpas(),
    Nemo(),
    Roms(),
)


def family_of(configuration: Configuration | None) -> Family:
    """Return the family whose namelist was given, or one with only the default answers."""
    dialect = Lookup(configuration).dialect
    return dialect if isinstance(dialect, Family) else Family()
